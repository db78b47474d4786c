/** Configs from `Check` resources. An API server has held them to the CRD's schema, but nothing has held a manifest. */
import * as v from "valibot";
import type { ConfigSnapshot, StreamingProvider } from "../autodiscovery/provider.js";
import { usesOf } from "../autodiscovery/substitute.js";
import { buildConfig, type Config, type ConfigFields } from "../integration/config.js";
import { resourceOrigin } from "../integration/origin.js";
import { runnerSelectorOf, withRunnerSelector } from "../integration/runner-selector.js";
import { fromLabelSelector, parseSelector } from "../integration/selector.js";
import { kubernetesKinds, ofLabels, type TemplateSelector } from "../integration/template-selector.js";
import { isMapping, type Mapping, nestsDeeperThan, toJson } from "../integration/value.js";
import { type CheckRecord, checkSource } from "../kubernetes/cache/checks.js";
import type { ObjectCache } from "../kubernetes/cache/object-cache.js";
import { type LimitedCheck, limitSelectors, maxSelectorsPerNamespace } from "../kubernetes/cache/selector-limit.js";
import { UserError } from "../runtime/errors.js";
import { didYouMean } from "../runtime/suggest.js";
import { objectProvider } from "./object-provider.js";

export const checksProviderName = "kubernetes-checks";
/** A spec is resolved and hashed for each object that it picks, before any quota can refuse the result. */
const maxInstances = 100;
const maxLength = 64 * 1024;
const maxDepth = 32;

type Path = readonly (string | number)[];

class SpecError extends Error {
  constructor(
    readonly path: Path,
    message: string,
  ) {
    super(message);
  }
}

function map<const Entries extends v.ObjectEntries>(
  entries: Entries,
): v.StrictObjectSchema<Entries, v.ErrorMessage<v.StrictObjectIssue>> {
  const known = Object.keys(entries);
  return v.strictObject(entries, ({ expected, input }) => {
    if (expected !== "never") return expected === "Object" ? "Write a map." : "Add this field.";
    return `It is no field here.${didYouMean(String(input), known) || ` The fields are ${known.join(", ")}.`}`;
  });
}

const text = v.string("Write text, in quotes.");
const options = v.custom<Mapping>(isMapping, "Write a map of options.");
const kind = v.nullish(v.picklist(kubernetesKinds, `Write one of ${kubernetesKinds.join(", ")}.`), "Service");
const anything = v.optional(v.unknown());

const specShape = map({
  check: v.pipe(text, v.regex(/^\w[\w.-]{0,99}$/, "Write the name of a check, such as http_check.")),
  selector: v.nullish(map({ kind, labels: v.nullish(text, ""), matchLabels: anything, matchExpressions: anything })),
  target: v.nullish(map({ kind, name: v.pipe(text, v.regex(/^[a-z\d.-]+$/, "Write a name in this namespace.")) })),
  resolve: v.nullish(v.picklist(["auto", "ip"], "Write auto or ip."), "auto"),
  runnerSelector: v.nullish(text, ""),
  initConfig: v.nullish(options),
  instances: v.pipe(
    v.array(options, 'Write a list. Start each instance with "- ".'),
    v.minLength(1, "Add an instance."),
    v.maxLength(maxInstances, `A Check has at most ${maxInstances} instances. Split it.`),
  ),
});

export function kubeChecksProvider(cache: ObjectCache<CheckRecord>): StreamingProvider {
  return objectProvider({
    name: checksProviderName,
    cache: limitSelectors(cache),
    inputsOf: ({ spec, place }) => [spec, place],
    snapshotsOf: (record) => [snapshotOf(record)],
  });
}

function snapshotOf(record: LimitedCheck): ConfigSnapshot {
  const { namespace, name, place, created } = record;
  const source = checkSource(record);
  const at = (path: Path): string => `${place.lineAt ? `${place.lineAt(["spec", ...path])}: ` : ""}${place.object}`;
  if (record.isSurplus) {
    const cause = `The namespace has ${maxSelectorsPerNamespace} older Checks with a selector, which is the limit`;
    const message = `${at(["selector"])}: ${cause}. Merge some, or give them a target.`;
    return { key: source, configs: [], created, problems: [{ severity: "error", source, message }] };
  }
  try {
    const origin = resourceOrigin("Check", namespace, name);
    const config = buildConfig({
      ...readSpec(record),
      provider: checksProviderName,
      source,
      origin,
      tenant: namespace,
      clusterCheck: true,
    });
    refuseIdleVariable(config);
    return { key: source, configs: [config], created, locate: () => at(["instances"]) };
  } catch (error) {
    if (!(error instanceof SpecError)) throw error;
    const message = `${at(error.path)}, ${["spec", ...error.path].join(".")}: ${error.message}`;
    return { key: source, configs: [], created, broken: true, problems: [{ severity: "error", source, message }] };
  }
}

function readSpec({ spec }: CheckRecord): ConfigFields {
  if (nestsDeeperThan(maxDepth, spec) || toJson(spec).length > maxLength) {
    throw new SpecError([], `It passes the limit of ${maxLength / 1024} KiB or of ${maxDepth} levels. Split it.`);
  }
  const { success, output, issues } = v.safeParse(specShape, spec);
  if (!success) {
    // A misspelt field says more than the lack of the right one.
    const { path = [], message } = issues.find(({ expected }) => expected === "never") ?? issues[0];
    throw new SpecError(
      path.map(({ key }) => key as string | number),
      message,
    );
  }
  const { check: name, initConfig, resolve, runnerSelector } = output;
  const { fault } = runnerSelectorOf({ runner_selector: runnerSelector });
  if (fault !== undefined) throw new SpecError(["runnerSelector"], fault);
  const instances = output.instances.map((instance) => withRunnerSelector(instance, runnerSelector));
  return { name, instances, initConfig, resolve, selector: selectorOf(output) };
}

function selectorOf({ selector, target }: v.InferOutput<typeof specShape>): TemplateSelector | undefined {
  if (selector && target) throw new SpecError(["target"], "A Check has a selector or a target. Remove one of them.");
  // The Check and the object have one owner, so an opt-out needs no permission.
  const shared = { namespaceLabels: [], allow: ["opt_out"] } as const;
  if (target) return { ...target, labels: [], ...shared };
  if (!selector) return undefined;
  const { kind, labels, ...labelSelector } = selector;
  try {
    return { kind, labels: ofLabels([...parseSelector(labels), ...fromLabelSelector(labelSelector)]), ...shared };
  } catch (error) {
    throw error instanceof UserError ? new SpecError(["selector"], error.message) : error;
  }
}

/** A Check with neither a selector nor a target runs as it is written. */
function refuseIdleVariable(config: Config): void {
  const [use] = config.selector === undefined ? usesOf(config) : [];
  if (use === undefined || use.inSecret) return;
  throw new SpecError(["instances"], `${use.path} has a %%variable%%. Add a selector or a target to give it a value.`);
}
