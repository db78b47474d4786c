import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import type { ConfiguredRow } from "../../src/api/placement-rows.js";
import type { ClusterChecksReply, Summary } from "../../src/api/routes/status.js";
import { formatClusterChecks } from "../../src/cli/format/clusterchecks.js";
import { printable } from "../../src/cli/terminal.js";

const row = (fields: Partial<ConfiguredRow>) =>
  ({
    service: "",
    node: "",
    runner: "runner-a",
    waiting: "",
    state: "pending",
    alert: "",
    message: "",
    lastResult: null,
    adIdentifiers: [],
    initConfig: null,
    ...fields,
  }) as ConfiguredRow;
const format = (placements: ConfiguredRow[], runners: object[], summary: Partial<Summary> = {}) =>
  formatClusterChecks({
    summary: { enabled: true, phase: "leading", problems: 0, ...summary },
    runners,
    placements,
  } as ClusterChecksReply);

const ntp = { check: "ntp", provider: "file", source: "file:/conf.d/ntp.yaml" };
const onFile = (port: number) => ({
  timeout: 1,
  port,
  hosts: ["127.0.0.1"],
  empty_default_hostname: true,
  tags: ["cluster_name:demo", "kube_cluster_name:demo"],
});

it("prints what Datadog prints, but for the last results", () => {
  const cart = ["kube_namespace:shop", "kube_service:cart", "cluster_name:demo"];
  const rows = [
    row({
      check: "apache",
      provider: "kubernetes-endpoints",
      source: "kube_endpoints:kube_endpoint_uid://shop/cart/",
      id: "apache:cbb82fd9b87bb6aa",
      instance: {
        apache_status_url: "http://10.244.1.4:8080/server-status?auto",
        tags: ["kube_endpoint_ip:10.244.1.4", ...cart, "kube_cluster_name:demo"],
      },
      initConfig: {},
      adIdentifiers: ["kube_endpoint_uid://shop/cart/10.244.1.4", "kubernetes_pod://uid-cart-a"],
      node: "n1",
      runner: "n1",
    }),
    row({
      check: "ntp",
      provider: "kubernetes-services",
      source: "kube_services:kube_service://shop/cart",
      id: "ntp:cart:e8d9601eb3d8227e",
      instance: {
        ...onFile(80),
        hosts: ["10.96.4.9"],
        min_collection_interval: 5,
        name: "cart",
        tags: ["kube_cluster_name:demo", ...cart],
      },
      initConfig: {},
    }),
    row({ ...ntp, id: "ntp:2", instance: onFile(1124) }),
    row({ ...ntp, id: "ntp:1", instance: onFile(1123) }),
  ];
  const recorded = readFileSync(new URL("../fixtures/recorded/clusterchecks.txt", import.meta.url), "utf8");
  const printed = format(rows, [{ id: "runner-a", checkCount: 2, state: "ready" }]);
  expect(printed.match(/^Last result: none yet$/gm)).toHaveLength(4);
  expect(`${printed.replace(/^Last result: .*\n/gm, "")}\n`).toBe(
    recorded.replace("e96305c23ae451cd", "1").replace("62ba86dbdf8ddea4", "2"),
  );
});

it("says why a check waits when there is no runner", () => {
  const printed = format([row({ ...ntp, id: "ntp:1", instance: {}, runner: "", waiting: "No runner." })], []);
  expect(printed).toMatch(
    /^=== Unassigned configurations ===\n[\s\S]*\nWaiting: No runner.\n===\n\n=== Zero agent reporting ===\n/,
  );
});

it.each([
  [{ phase: "starting" }, "Cluster-check dispatching logic not running: Startup in progress"],
  [{ enabled: false }, "Cluster-checks are not enabled"],
] as const)("says when nothing is dispatched: %o", (summary, text) => expect(format([], [], summary)).toBe(text));

it("does not let users' text steer the terminal", () => {
  expect(printable("a\u001b]0;x\u0007\r\u202eb\n\tgröße")).toBe("a\\u001b]0;x\\u0007\\u000d\\u202eb\n\tgröße");
});
