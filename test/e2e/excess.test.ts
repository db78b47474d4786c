import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { afterEach, expect, it, onTestFinished } from "vitest";
import { startReceiver } from "../alerting/receiver.js";
import { tempFolder } from "../support/folders.js";
import { killAll, runCommand, runMuster, startAgent } from "../support/muster.js";

// One check's excess must harm no other check, and no process.

afterEach(killAll);

const clusterChecks = (...instances: object[]) => JSON.stringify({ cluster_check: true, instances });

async function pageOf(series: number, labelLength: number) {
  const text = Array.from({ length: series }, (_, n) => `a{n="${n}",long="${"x".repeat(labelLength)}"} 9\n`).join("");
  const server = createServer((_request, response) => response.end(`# TYPE a gauge\n${text}`));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { openmetrics_endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, metrics: ["a"] };
}

it("a threshold on series whose tags would overfill a poll still breaches", async () => {
  // JSON takes six bytes for each of these.
  const tags = [`note:${"\u0001".repeat(15_000)}`];
  const thresholds = { metric_thresholds: [{ metric: "a", critical: 5 }], max_check_attempts: 1 };
  const root = tempFolder({
    "conf.d/openmetrics.yaml": clusterChecks({ name: "om", ...(await pageOf(1000, 1)), tags, ...thresholds }),
  });
  const agent = await startAgent(join(root, "state"), ["--runners", "1"], { cwd: root });
  await expect.poll(async () => (await agent.get("/muster/v1/alerts?check=om")).checks[0]?.state).toBe("CRITICAL");
});

it("series past the limit of their length are dropped, with a warning", async () => {
  const cwd = tempFolder({ "conf.d/openmetrics.yaml": clusterChecks(await pageOf(3, 20_000)) });
  const { stdout } = await runMuster(["check", "openmetrics", "--state-dir", "state"], { cwd });
  expect(stdout).toContain("pass the limit of 16384 characters were dropped");
  expect(stdout).not.toContain("xxxx");
});

it("tags that are not text are left out of a page", async () => {
  const receiver = await startReceiver();
  const root = tempFolder({
    "conf.d/passive.yaml": clusterChecks({ name: "p", freshness_threshold: 1, tags: [{ toString: 1 }, null, "a:b"] }),
    "muster.yaml": `reactions: [{type: webhook, url: "${receiver.url}"}]`,
  });
  await startAgent(join(root, "state"), [], { cwd: root });
  await expect.poll(() => receiver.bodies[0]).toMatchObject({ type: "problem", tags: ["a:b"] });
});

it("a huge name widens no other row, and keeps its downtime through a restart", async () => {
  const name = randomBytes(1_100_000).toString("base64");
  const root = tempFolder({ "conf.d/passive.yaml": clusterChecks({ name }, { name: "short" }) });
  const { stdout } = await runCommand(["validate", "--state-dir", "state"], { cwd: root });
  expect(stdout).toMatch(/^passive +short {3,10}file:/m);
  const start = () => startAgent(join(root, "state"), [], { cwd: root });
  const first = await start();
  await expect.poll(async () => (await first.cli("alerts", "downtime", "passive", "2h", "--all")).code).toBe(0);
  await first.stop();
  const second = await start();
  const downtimes = async () => (await second.get("/muster/v1/alerts")).checks.map(({ downtimes }) => downtimes.length);
  await expect.poll(downtimes).toEqual([1, 1]);
});

it("reminders may not come more often than once a second", async () => {
  const cwd = tempFolder({ "conf.d/passive.yaml": clusterChecks({ name: "p", notification_interval: "1ms" }) });
  const { stdout } = await runCommand(["validate", "--state-dir", "state"], { cwd });
  expect(stdout).toMatch(/notification_interval: "1ms" is not valid.* from 1 s/);
});
