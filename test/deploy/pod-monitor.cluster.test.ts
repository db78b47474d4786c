import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { afterEach, expect, it, onTestFinished } from "vitest";
import { parseAllDocuments } from "yaml";
import { tempFolder } from "../support/folders.js";
import type { Manifest } from "../support/kube.js";
import { clusterProgram } from "../support/kube-real.js";
import { killAll, startAgent, startRunner } from "../support/muster.js";
import { findPeer, freePort, startPeer } from "../support/peers.js";

afterEach(killAll);

/** The scrape job that the Prometheus Operator makes of the chart's PodMonitor, for pods at these ports. */
function jobFor(ports: Record<string, number>): Manifest {
  const flags = ["template", "muster", "deploy/helm", "--set=prometheusOperator.enabled=true"];
  const objects = parseAllDocuments(String(execFileSync(clusterProgram("helm"), flags))).map((each) => each.toJS());
  const [endpoint] = objects.find((object) => object?.kind === "PodMonitor").spec.podMetricsEndpoints;
  const rules = (list: Manifest[]) =>
    list.map(({ sourceLabels, targetLabel, ...rest }) => ({
      source_labels: sourceLabels,
      target_label: targetLabel,
      ...rest,
    }));
  return {
    job_name: "muster",
    scrape_interval: "1s",
    honor_labels: endpoint.honorLabels,
    relabel_configs: rules(endpoint.relabelings),
    metric_relabel_configs: rules(endpoint.metricRelabelings),
    static_configs: Object.entries(ports).map(([pod, port]) => ({
      targets: [`127.0.0.1:${port}`],
      labels: { __meta_kubernetes_pod_name: pod, pod, container: "runner", namespace: "muster" },
    })),
  };
}

it.skipIf(!findPeer("prometheus"))("a result stays one series when its check moves to another runner", async () => {
  const [port, first, second] = [await freePort(), await freePort(), await freePort()];
  const instances = [{ name: "shop", tags: ["pod:cart-1"] }].map((each) => ({ ...each, host: "127.0.0.1", port }));
  const folder = tempFolder({
    "prometheus.yml": JSON.stringify({
      scrape_configs: [jobFor({ "muster-runner-a": first, "muster-runner-b": second })],
    }),
    "conf.d/tcp_check.yaml": JSON.stringify({
      cluster_check: true,
      init_config: { min_collection_interval: 1 },
      instances,
    }),
    "conf.d/plain.yaml": JSON.stringify({ cluster_check: true, instances: [{ min_collection_interval: 1 }] }),
    "checks.d/plain.mjs": `import { AgentCheck } from "muster-agent";
      export default class extends AgentCheck { check() { this.gauge("plain", 1); this.serviceCheck("plain.up", 0); } }`,
  });
  const flags = [`--config.file=${join(folder, "prometheus.yml")}`, `--storage.tsdb.path=${join(folder, "data")}`];
  const peer = await startPeer(findPeer("prometheus")!, [...flags, `--web.listen-address=127.0.0.1:${port}`], port);
  onTestFinished(peer.stop);
  const query = async (expression: string): Promise<Manifest[]> => {
    const response = await fetch(`http://127.0.0.1:${port}/api/v1/query?query=${encodeURIComponent(expression)}`);
    return response.ok ? ((await response.json()) as Manifest).data.result : [];
  };
  const labelsOf = async (selector: string) => (await query(`${selector}[10m]`)).map(({ metric }) => metric);

  const state = join(folder, "state");
  await startAgent(state, ["--confd", join(folder, "conf.d")]);
  const runner = (id: string, own: number) =>
    startRunner(state, id, ["--port", String(own), "--checksd", join(folder, "checks.d")]);
  const leaving = await runner("a", first);
  await expect.poll(() => query("plain + on () network_tcp_can_connect")).toHaveLength(1);
  await runner("b", second);
  await leaving.stop();
  const moved = Date.now() / 1000 + 1;
  await expect
    .poll(() => query(`timestamp(plain) > ${moved} and on () timestamp(network_tcp_can_connect) > ${moved}`))
    .toHaveLength(1);

  const shared = { job: "muster", namespace: "muster" };
  expect(await labelsOf("plain")).toEqual([{ __name__: "plain", ...shared }]);
  expect(await labelsOf('muster_service_check_status{service_check="plain.up"}')).toEqual([
    { __name__: "muster_service_check_status", service_check: "plain.up", ...shared },
  ]);
  expect(await labelsOf("network_tcp_can_connect")).toMatchObject([{ instance: "shop", pod: "cart-1" }]);
  // Each of the runners' own metrics still tells them apart.
  const unnamed = await query('count by (__name__) ({job="muster", pod=""})');
  expect(unnamed.map(({ metric }) => metric.__name__).sort()).toEqual(["muster_service_check_status", "plain"]);
  expect((await labelsOf("muster_runner_connected")).map(({ pod }) => pod).sort()).toEqual([
    "muster-runner-a",
    "muster-runner-b",
  ]);
});
