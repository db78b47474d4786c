import { describe, expect, it } from "vitest";
import { alertSetupOf } from "../../src/agent/alerting.js";
import { labelTagProblems, tagRulesOf } from "../../src/agent/label-tags.js";
import { loadSettings } from "../../src/agent/settings/load.js";
import type { Settings } from "../../src/agent/settings/table.js";
import { checksOf } from "../../src/integration/check.js";
import { buildConfig, type ConfigFields } from "../../src/integration/config.js";
import type { TaggedKind } from "../../src/kubernetes/metadata-tags.js";
import { ObjectTags } from "../../src/kubernetes/object-tags.js";
import { testContext } from "../support/context.js";

const ofService = { tenant: "shop", serviceId: "kube_service://shop/web" };
const byTeam = { kubernetes_namespace_labels_as_tags: { team: "team" } };

function cluster(given: Partial<Settings>, isRead = true) {
  const { settings } = testContext(given);
  const objects = new ObjectTags(tagRulesOf(settings));
  if (isRead) objects.namespacesRead();
  const { tags } = alertSetupOf(settings, objects);
  return {
    objects,
    tags,
    label: (kind: TaggedKind, key: string, labels: Record<string, string>, annotations = {}) =>
      objects.set(kind, key, objects.rules.get(kind)!.tagsOf({ labels, annotations })),
    tagsOf: (own: string[], fields: Partial<ConfigFields> = ofService) => tags.of(checkWith(own, fields)),
  };
}

const checkWith = (tags: string[], fields: Partial<ConfigFields>) =>
  checksOf(buildConfig({ name: "http_check", source: "file:a.yaml", instances: [{ tags }], ...fields }))[0]!;

describe("alert tags", () => {
  it("come from the namespace, the settings, the object and the instance", () => {
    const { label, tagsOf } = cluster({
      ...byTeam,
      cluster_name: "eu1",
      tags: ["env:prod", "region:eu"],
      kubernetes_namespace_annotations_as_tags: { "Example.com/Pager": "pager, +oncall" },
      kubernetes_resources_labels_as_tags: { services: { "app.kubernetes.io/*": "k8s_%%label%%" } },
    });
    label("Namespace", "shop", { team: "Shop", other: "x" }, { "example.com/pager": "p1" });
    label("Service", "shop/web", { "app.kubernetes.io/name": "web", "appXkubernetes.io/name": "no" });
    expect(tagsOf(["env:test"]).join(" ")).toBe(
      "kube_namespace:shop oncall:p1 pager:p1 team:Shop kube_cluster_name:eu1 cluster_name:eu1 region:eu k8s_app.kubernetes.io/name:web env:test",
    );
  });

  it.each([
    ["an annotation", ofService],
    ["a file's template for a container", { serviceId: "kube_container://shop/web/app" }],
    ["the ready endpoints of a file's template", { serviceId: "kube_endpoints://shop/web" }],
    ["a file's template for a selected pod", { serviceId: "kube_pod://shop/web" }],
  ])("of %s cannot pose as another team or cluster, with or without the namespace's label", (_case, fields) => {
    const anyLabel = { "*": "%%label%%" };
    const { label, tagsOf } = cluster({
      kubernetes_resources_labels_as_tags: { namespaces: { team: "owner_team" }, services: anyLabel, pods: anyLabel },
      cluster_name: "eu1",
      disable_cluster_name_tag_key: true,
    });
    for (const kind of ["Service", "Pod"] as const) label(kind, "shop/web", { "owner.team": "pay" });
    const forged = ["owner_team:pay", " Owner-Team :pay", "owneréteam:pay", "owner_team", "kube.cluster.name:us"];
    expect(tagsOf(forged, fields)).toEqual(["kube_namespace:shop", "kube_cluster_name:eu1"]);
    label("Namespace", "shop", { team: "shop" });
    expect(tagsOf(forged, fields)).toEqual(["kube_namespace:shop", "owner_team:shop", "kube_cluster_name:eu1"]);
  });

  it("reserve, under a wildcard, every key that some namespace has, and all until they are read", () => {
    const { objects, label, tagsOf } = cluster({ kubernetes_namespace_labels_as_tags: { "*": "%%label%%" } }, false);
    expect(tagsOf(["team:pay", "tier:web"])).toEqual(["kube_namespace:shop", "namespace_labels:unread"]);
    label("Namespace", "pay", { team: "pay" });
    objects.namespacesRead();
    expect(tagsOf(["team:pay", "tier:web"])).toEqual(["kube_namespace:shop", "tier:web"]);
  });

  it("follow an edit of a label, and are not worked out again for another object's", () => {
    const { label, tags } = cluster(byTeam);
    const check = checkWith([], ofService);
    const before = tags.of(check);
    label("Namespace", "pay", { team: "pay" });
    expect(tags.of(check)).toBe(before);
    label("Namespace", "shop", { team: "shop" });
    expect(tags.of(check)).toContain("team:shop");
  });
});

describe("the settings for labels as tags", () => {
  const load = async (env: Record<string, string>) =>
    (await loadSettings({ file: undefined, env, flags: [] })).settings;

  it("take Datadog's variables, where the one for all resources wins", async () => {
    const settings = await load({
      DD_KUBERNETES_POD_LABELS_AS_TAGS: '{"App": "old", "tier": "tier"}',
      DD_KUBERNETES_RESOURCES_LABELS_AS_TAGS: '{"pods.": {"app": "new"}}',
    });
    const rules = tagRulesOf(settings).get("Pod");
    expect(rules?.tagsOf({ labels: { app: "a", tier: "b" } })).toEqual(["new:a", "tier:b"]);
  });

  it.each(['["team"]', "null", '{"team": "team:shop"}', '{"team": {"a": "b"}}', '{"*": "%%lable%%"}'])(
    "refuse %s",
    (text) =>
      expect(load({ DD_KUBERNETES_NAMESPACE_LABELS_AS_TAGS: text })).rejects.toThrow(
        /NAMESPACE_LABELS_AS_TAGS.*write/is,
      ),
  );

  it("warn of the parts that have no effect", () => {
    const byResource = { service: { app: "app" }, pods: { team: "team" } };
    const { settings } = testContext({ ...byTeam, kubernetes_resources_labels_as_tags: byResource });
    expect(labelTagProblems(settings).map(({ message }) => message)).toEqual([
      expect.stringContaining('Did you mean "services"?'),
      expect.stringContaining('the tag "team" only from namespaces'),
    ]);
  });
});
