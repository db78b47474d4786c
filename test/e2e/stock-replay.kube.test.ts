import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, it } from "vitest";
import { parse } from "yaml";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { killAll, startAgent } from "../support/muster.js";
import { type Exchange, stockCall } from "../support/stock-agent.js";

/** Later releases add the cluster's ID, and so does Muster. */
const isFrom757 = (tag: string) => !tag.startsWith("orch_cluster_id:");

const kube = useKube();
afterEach(killAll);

interface Recorded {
  atS: number;
  from: string;
  method: string;
  path: string;
  headers: Record<string, string>;
  body?: string;
  status: number;
  reply: string;
}

const wire: Recorded[] = readFileSync(new URL("../fixtures/recorded/wire.jsonl", import.meta.url), "utf8")
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line));

/** The cluster and the conf.d of the recording. */
async function startAsRecorded() {
  const checks = (name: string, instance: object) => JSON.stringify({ [name]: { instances: [instance] } });
  const ntp = { name: "cart", hosts: ["%%host%%"], port: 80, timeout: 1, min_collection_interval: 5 };
  const annotations = {
    "ad.datadoghq.com/service.checks": checks("ntp", ntp),
    "ad.datadoghq.com/endpoints.checks": checks("apache", {
      apache_status_url: "http://%%host%%:%%port%%/server-status?auto",
    }),
  };
  await kube.create({ kind: "Node", metadata: { name: "n1", labels: { "kubernetes.io/hostname": "n1" } } });
  await kube.create({
    kind: "Service",
    metadata: { name: "cart", namespace: "shop", annotations },
    spec: { clusterIP: "10.96.4.9", ports: [{ port: 80 }] },
  });
  const targetRef = { kind: "Pod", name: "cart-a", namespace: "shop", uid: "uid-cart-a" };
  await kube.create({
    kind: "EndpointSlice",
    metadata: { name: "cart-1", namespace: "shop", labels: { "kubernetes.io/service-name": "cart" } },
    addressType: "IPv4",
    ports: [{ port: 8080 }],
    endpoints: [{ addresses: ["10.244.1.4"], nodeName: "n1", conditions: { ready: true }, targetRef }],
  });
  const instances = [1123, 1124].map((port) => ({ hosts: ["127.0.0.1"], port, timeout: 1 }));
  const root = tempFolder({ "conf.d/ntp.yaml": JSON.stringify({ cluster_check: true, init_config: null, instances }) });
  // No check runs here, and with no rebalance no stats are pulled from the recorded address.
  const env = { DD_CLUSTER_NAME: "demo", DD_CLUSTER_CHECKS_REBALANCE_PERIOD: "0" };
  const args = ["--confd", join(root, "conf.d"), "--kubeconfig", kube.kubeconfig];
  return { root, agent: await startAgent(join(root, "state"), args, { env }) };
}

/** A reply without what differs on purpose: the split by instance, YAML or JSON, tag order, and last_change. */
function meaningOf(reply: string, root: string) {
  const documentOf = (base64: string | null) => base64 && parse(Buffer.from(base64, "base64").toString());
  const split = (config: { instances: string[]; init_config: string | null }) =>
    config.instances.map(documentOf).map((instance) => ({
      ...config,
      keys: Object.keys(config),
      instances: [{ ...instance, tags: instance.tags.filter(isFrom757).toSorted() }],
      init_config: documentOf(config.init_config),
    }));
  return JSON.parse(reply.replaceAll(root, ""), (key, value) => {
    if (key === "last_change") return value === 0 ? 0 : typeof value;
    if (key !== "configs") return value;
    return value.flatMap(split).sort((a: Split, b: Split) => a.instances[0].port - b.instances[0].port);
  });
}
type Split = { instances: [{ port: number }] };

it("answers a real Agent's first minute, and the probes of every other route, as Datadog did", async () => {
  const { agent, root } = await startAsRecorded();
  let lastChange = "";
  const replay = ({ from, method, path, headers, body = "" }: Recorded) => {
    const token = from.includes("local token") ? agent.adminToken : agent.runnerToken;
    const sent = { ...headers };
    delete sent["content-length"];
    if (sent.authorization) sent.authorization = sent.authorization.replace("TOKEN", token);
    return stockCall(agent.url, method, path, sent, body.replace(/\d{19}/, lastChange));
  };
  const isWarmup = ({ atS, path }: Recorded) => atS < 30 && path !== "/version";
  const toClusterAgent = wire.filter(({ from }) => from !== "probe of the Agent");
  const [register, fetchFirst] = toClusterAgent.filter(isWarmup) as [Recorded, Recorded];

  // Datadog sends an empty list during its warm-up. Muster refuses, until it has the whole list.
  let first: Exchange;
  do {
    expect([200, 503]).toContain((await replay(register)).status);
    first = await replay(fetchFirst);
  } while (first.status === 503 || first.body === "node runner-a is unknown\n");
  expect(JSON.parse(first.body).configs).toHaveLength(3);

  const compared = toClusterAgent.filter((call) => !isWarmup(call));
  expect(compared).toHaveLength(20);
  for (const call of compared) {
    const { status, body, headers } = await replay(call);
    const label = `${call.method} ${call.path} ${call.body ?? ""}`;
    expect(status, label).toBe(call.status);
    if (status === 401) expect(headers["www-authenticate"]).toBe('Bearer realm="Datadog Agent"');
    if (call.path.endsWith("/cluster/id")) {
      expect(JSON.parse(body)).toBe((await kube.get("Namespace", "kube-system"))!.metadata.uid);
    } else if (status === 200) expect(meaningOf(body, root), label).toEqual(meaningOf(call.reply, root));
    else if (call.path.includes("/tags/node/")) expect(body).toMatch(/n2" not found\n$/);
    else expect(body, label).toBe(call.reply);
    if (call.path === fetchFirst.path) lastChange = /"last_change":(\d{1,16}),/.exec(body)![1]!;
  }

  // An Agent that comes from a Datadog Cluster Agent still holds its 19 digits.
  lastChange = "1797748661630628426";
  expect((await replay({ ...register, body: `{"last_change":${lastChange}}` })).body).toBe('{"isuptodate":false}');
});
