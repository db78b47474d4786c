import type { Metadata, ObjectMetadata } from "../../kubernetes/cluster-metadata.js";
import { messageOf } from "../../runtime/errors.js";
import { type ApiRequest, json, type Reply, type Route, text } from "../route.js";

/** What a stock Agent asks beside its checks: tags for its node and pods, and the cluster's ID. Any replica answers. */
export function metadataRoutes(metadata: Metadata, hostAliasAnnotations: readonly string[]): Route[] {
  const get = (name: string, path: string, answer: (request: ApiRequest) => Promise<Reply>): Route => ({
    name,
    method: "GET",
    path: `/api/v1${path}`,
    access: "runner",
    // An empty answer would take the Agent's tags away; a failure leaves it the last ones.
    handle: (request) => answer(request).catch((error: unknown) => text(messageOf(error), 503)),
  });
  const about =
    (kind: "Node" | "Namespace", pick: (found: ObjectMetadata, request: ApiRequest) => unknown) =>
    async (request: ApiRequest): Promise<Reply> => {
      const { name = "" } = request.params;
      const found = await metadata.describe(kind, name);
      // Datadog answers 500 here, not 404.
      return found === undefined ? text(`${kind} ${JSON.stringify(name)} not found`, 500) : json(pick(found, request));
    };

  return [
    get(
      "getNodeLabels",
      "/tags/node/:name",
      about("Node", ({ labels = {} }) => labels),
    ),
    get(
      "getNodeAnnotations",
      "/annotations/node/:name",
      about("Node", ({ annotations = {} }, { query }) => {
        const wanted = query.has("filter") ? query.getAll("filter") : hostAliasAnnotations;
        return Object.fromEntries(Object.entries(annotations).filter(([key]) => wanted.includes(key)));
      }),
    ),
    get(
      "getNodeUID",
      "/uid/node/:name",
      about("Node", ({ uid = "" }) => ({ uid })),
    ),
    get(
      "getNamespaceLabels",
      "/tags/namespace/:name",
      about("Namespace", ({ labels = {} }) => labels),
    ),
    get(
      "getNamespaceMetadata",
      "/metadata/namespace/:name",
      about("Namespace", ({ annotations = {}, labels = {} }, { params }) => ({
        Name: params["name"],
        Namespace: "",
        Annotations: annotations,
        Labels: labels,
      })),
    ),
    get("getPodMetadataForNode", "/tags/pod/:node", async ({ params: { node = "" } }) => {
      const services = emptyTree();
      for (const { namespace, pod, service } of await metadata.podServices(node)) {
        branch(branch(branch(services, namespace), pod), service);
      }
      return json({ Nodes: { [node]: { services } } });
    }),
    get("getPodMetadata", "/tags/pod/:node/:namespace/:pod", async ({ params: { node = "", namespace, pod } }) => {
      const own = (await metadata.podServices(node)).filter((one) => one.namespace === namespace && one.pod === pod);
      return json([...new Set(own.map(({ service }) => `kube_service:${service}`))].sort());
    }),
    get("getClusterID", "/cluster/id", async () => json(await metadata.clusterId())),
    {
      // Muster injects no libraries, so it has no use for the report. Taking it spares each Agent an error in its log.
      name: "postDetectedLanguages",
      method: "POST",
      path: "/api/v1/languagedetection",
      access: "runner",
      maxBodyBytes: 1024 * 1024,
      handle: () => json({}),
    },
  ];
}

interface Tree {
  [name: string]: Tree;
}

/** With no prototype, since `constructor` is a valid name for a pod. */
function emptyTree(): Tree {
  return Object.create(null) as Tree;
}

function branch(tree: Tree, name: string): Tree {
  tree[name] ??= emptyTree();
  return tree[name];
}
