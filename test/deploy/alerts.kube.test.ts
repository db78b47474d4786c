import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { afterEach, expect, it } from "vitest";
import { parse } from "yaml";
import { tempFolder } from "../support/folders.js";
import { type Manifest, useKube } from "../support/kube.js";
import { killAll, startAgent } from "../support/muster.js";
import { findPeer, freePort } from "../support/peers.js";

const kube = useKube();
afterEach(killAll);
const rulesFile = "deploy/helm/files/alerts.yaml";
const promtool = findPeer("promtool");

it.skipIf(!promtool)("passes promtool's check and unit tests", async () => {
  const run = async (...args: string[]) => (await promisify(execFile)(promtool!, args)).stdout;
  expect(await run("check", "rules", rulesFile)).toContain("SUCCESS: 6 rules found");
  expect(await run("test", "rules", "test/deploy/alerts.test.yaml")).toContain("SUCCESS");
});

it("uses only metrics that a leader really serves", async () => {
  const expressions = parse(readFileSync(rulesFile, "utf8")).groups[0].rules.map(({ expr }: Manifest) => expr);
  const used = new Set(expressions.join(" ").match(/\b(muster|cluster_checks|leader_election)_\w+/g));
  expect(used.size).toBe(8);
  const closed = `127.0.0.1:${await freePort()}`;
  const env = {
    MUSTER_RUNNERS: "1",
    MUSTER_CLUSTER_AGENT_UPSTREAM_URL: `https://${closed}`,
    MUSTER_OUTPUTS_DATADOG_ENABLED: "true",
    MUSTER_DD_URL: `http://${closed}`,
    MUSTER_API_KEY: "a".repeat(32),
  };
  const agent = await startAgent(tempFolder(), ["--kubeconfig", kube.kubeconfig], { env });
  await expect.poll(agent.metrics).toMatch(/^leader_election_is_leader\{.*is_leader="true"/m);
  for (const name of used) await expect.poll(agent.metrics).toMatch(new RegExp(`^${name}[{ ]`, "m"));
});
