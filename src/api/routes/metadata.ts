import * as v from "valibot";
import { isMapping, type Value } from "../../integration/value.js";
import type { Metadata, NodeState, ObjectMetadata } from "../../kubernetes/cluster-metadata.js";
import type { FindSelectors } from "../../kubernetes/node-selectors.js";
import { messageOf } from "../../runtime/errors.js";
import { groupBy } from "../../runtime/group-by.js";
import type { ApiClient } from "../../transport/client.js";
import { type ApiRequest, json, parseBody, type Reply, type Route, text } from "../../transport/route.js";
import { runnerRoute } from "../route-kinds.js";

const selectorsPath = "/muster/v1/service-selectors";
/** `v.record` would drop a label named `prototype`. */
const labelsSchema = v.custom<Record<string, string>>(
  (labels) => isMapping(labels as Value) && Object.values(labels as object).every((value) => typeof value === "string"),
  "write a map of texts",
);
const podsSchema = v.object({ pods: v.array(v.object({ namespace: v.string(), labels: labelsSchema })) });
const selectorsSchema = v.object({
  services: v.array(v.object({ namespace: v.string(), name: v.string(), selector: labelsSchema })),
});
/** The cluster agent may wait 2 s for its first list. */
const selectorsTimeoutMs = 3000;

type Answer<Found> = (found: Found, request: ApiRequest) => unknown;

/** What a runner asks beside its checks: tags for its node and pods, and the cluster's ID. Any replica answers. */
export function metadataRoutes(metadata: Metadata, hostAliasAnnotations: readonly string[]): Route[] {
  const get = (name: string, path: string, answer: (request: ApiRequest) => Promise<Reply>): Route =>
    runnerRoute(name, "GET", `/api/v1${path}`, (request) => answer(request).catch(unavailable));
  const finding =
    <Found>(kind: string, find: (name: string) => Promise<Found | undefined>) =>
    (routeName: string, path: string, pick: Answer<Found>): Route =>
      get(routeName, path, async (request) => {
        const { name = "" } = request.params;
        const found = await find(name);
        // Datadog answers 500 here, not 404.
        return found === undefined
          ? text(`${kind} ${JSON.stringify(name)} not found`, 500)
          : json(pick(found, request));
      });
  const about = (kind: "Node" | "Namespace", routeName: string, path: string, pick: Answer<ObjectMetadata>): Route =>
    finding(kind, (name) => metadata.describe(kind, name))(routeName, `${path}/:name`, pick);
  const aboutState = finding<NodeState>("Node", (name) => metadata.nodeState(name));
  const selectors = (request: ApiRequest): Promise<Reply> =>
    metadata.selectors(parseBody(request, podsSchema).pods).then((services) => json({ services }), unavailable);
  // Muster injects no libraries, so it has no use for the report. Taking it spares each Agent an error in its log.
  const languages = runnerRoute("postDetectedLanguages", "POST", "/api/v1/languagedetection", () => json({}));
  return [
    about("Node", "getNodeLabels", "/tags/node", ({ labels = {} }) => labels),
    about("Node", "getNodeAnnotations", "/annotations/node", ({ annotations = {} }, { query }) => {
      const wanted = query.has("filter") ? query.getAll("filter") : hostAliasAnnotations;
      return Object.fromEntries(Object.entries(annotations).filter(([key]) => wanted.includes(key)));
    }),
    about("Node", "getNodeUID", "/uid/node", ({ uid = "" }) => ({ uid })),
    aboutState("getNodeInfo", "/info/node/:name", ({ status }) => status?.nodeInfo ?? {}),
    aboutState("getNodeStatus", "/info/node/:name/status", ({ spec, status }) => ({
      conditions: (status?.conditions ?? []).map(({ type, status }) => ({ type, status })),
      unschedulable: spec?.unschedulable ?? false,
    })),
    about("Namespace", "getNamespaceLabels", "/tags/namespace", ({ labels = {} }) => labels),
    about("Namespace", "getNamespaceMetadata", "/metadata/namespace", (found, { params }) => {
      return { Name: params.name, Namespace: "", Annotations: found.annotations ?? {}, Labels: found.labels ?? {} };
    }),
    get("getPodMetadataForNode", "/tags/pod/:node", async ({ params: { node = "" } }) => {
      const services = treeOf(await metadata.podServices(node), ["namespace", "pod", "service"]);
      return json({ Nodes: { [node]: { services } } });
    }),
    get("getPodMetadata", "/tags/pod/:node/:namespace/:pod", async ({ params: { node = "", namespace, pod } }) => {
      const own = (await metadata.podServices(node)).filter((one) => one.namespace === namespace && one.pod === pod);
      return json([...new Set(own.map(({ service }) => `kube_service:${service}`))].sort());
    }),
    { ...runnerRoute("postServiceSelectors", "POST", selectorsPath, selectors), maxBodyBytes: 4 * 1024 * 1024 },
    get("getClusterID", "/cluster/id", async () => json(await metadata.clusterId())),
    { ...languages, maxBodyBytes: 1024 * 1024 },
  ];
}

/** A node runner's end of the route for selectors. */
export function askForSelectors(client: Pick<ApiClient, "call">): FindSelectors {
  return async (pods, signal) => {
    const options = { body: JSON.stringify({ pods }), timeoutMs: selectorsTimeoutMs, signal };
    const { status, body } = await client.call("POST", selectorsPath, options);
    if (status !== 200) throw new Error(`HTTP ${status}, ${body.trim().slice(0, 200)}`);
    return v.parse(selectorsSchema, JSON.parse(body)).services;
  };
}

/** After a failure the asker keeps its last tags, whereas an empty answer would take them away. */
function unavailable(error: unknown): Reply {
  return text(messageOf(error), 503);
}

/** Nests the rows by the values of each key in turn. The leaves are empty objects. */
function treeOf<Row>(rows: readonly Row[], [key, ...rest]: readonly (keyof Row)[]): object {
  const groups = key === undefined ? [] : [...groupBy(rows, (row) => row[key])];
  return Object.fromEntries(groups.map(([name, group]) => [name, treeOf(group, rest)]));
}
