/** What the settings say about labels and annotations as tags. */
import type { Problem } from "../integration/problem.js";
import {
  kindsByResource,
  type TaggedKind,
  type TagNames,
  TagRules,
  unreadResources,
} from "../kubernetes/metadata-tags.js";
import { objectTagsListener } from "../listeners/object-tags.js";
import { didYouMean } from "../runtime/suggest.js";
import type { Settings } from "./settings/table.js";
import type { Source } from "./sources.js";

const parts = ["labels", "annotations"] as const;
type Part = (typeof parts)[number];

/** The row of labels as tags in the table of sources. */
export const labelTagsSource: Source = {
  name: "labels_as_tags",
  watches: (settings) => `the labels of each ${[...tagRulesOf(settings).keys()].join(", ")}`,
  roles: ["cluster", "validate"],
  rbac: [],
  onDemand: [...kindsByResource.values()],
  open: ({ kubernetes, objectTags }) =>
    kubernetes && objectTags?.rules.size ? [objectTagsListener(objectTags, kubernetes)] : [],
  gives: () => false,
};

export function tagRulesOf(settings: Settings): Map<TaggedKind, TagRules> {
  const rules = new Map<TaggedKind, TagRules>();
  for (const [resource, kind] of kindsByResource) {
    const [labels, annotations] = [namesOf(settings, "labels", resource), namesOf(settings, "annotations", resource)];
    if (Object.keys({ ...labels, ...annotations }).length > 0) rules.set(kind, new TagRules(labels, annotations));
  }
  return rules;
}

/** As in Datadog, the setting for all resources overrides the older ones name by name, and `pods.` stands for `pods`. */
function namesOf(settings: Settings, part: Part, resource: string): TagNames {
  const older = {
    namespaces: settings[`kubernetes_namespace_${part}_as_tags`],
    pods: settings[`kubernetes_pod_${part}_as_tags`],
  }[resource];
  const byResource = settings[`kubernetes_resources_${part}_as_tags`];
  const written = [older, byResource[resource], byResource[`${resource}.`]].flatMap((map) => Object.entries(map ?? {}));
  return Object.fromEntries(written.map(([name, keys]) => [name.toLowerCase(), keys]));
}

/** The parts of those settings that have no effect. */
export function labelTagProblems(settings: Settings): Problem[] {
  const known = [...kindsByResource.keys()];
  const rules = tagRulesOf(settings);
  const ofNamespaces = rules.get("Namespace")?.fixedKeys ?? [];
  const unknown = parts.flatMap((part) => {
    const key = `kubernetes_resources_${part}_as_tags` as const;
    return unreadResources(settings[key]).map((name): Problem => {
      const fix = didYouMean(name, known) || ` The resources are ${known.join(", ")}.`;
      return {
        severity: "warning",
        source: `setting:${key}`,
        message: `"${name}" gives Muster's checks no tags.${fix}`,
      };
    });
  });
  const overruled = [...rules].flatMap(([kind, { fixedKeys }]) =>
    (kind === "Namespace" ? [] : fixedKeys.filter((key) => ofNamespaces.includes(key))).map((key): Problem => {
      const message = `Alerts take the tag "${key}" only from namespaces, so a ${kind} cannot set it. Give the ${kind}'s tag another key.`;
      return { severity: "warning", source: "setting:kubernetes_resources_labels_as_tags", message };
    }),
  );
  return [...unknown, ...overruled];
}
