import { join } from "node:path";
import { afterEach, expect, it } from "vitest";
import { intakeKey, startIntake } from "../support/datadog-intake.js";
import { tempFolder } from "../support/folders.js";
import { killAll, startAgent } from "../support/muster.js";
import { stockAgent } from "../support/stock-agent.js";
import { startTarget } from "../support/target.js";

afterEach(killAll);

it("keeps checks on a stock Agent while the key is refused, and then sends their results to Datadog", async () => {
  const [intake, { url }] = [await startIntake(), await startTarget()];
  intake.key = "another";
  const instances = ["a", "b"].map((name) => ({ name, url, min_collection_interval: 1 }));
  const root = tempFolder({ "conf.d/http_check.yaml": JSON.stringify({ cluster_check: true, instances }) });
  const agent = await startAgent(join(root, "state"), ["--confd", join(root, "conf.d"), "--runners", "1"], {
    env: { MUSTER_OUTPUTS_DATADOG_ENABLED: "true", DD_API_KEY: intakeKey, DD_DD_URL: intake.url },
  });
  const stock = stockAgent("stock", agent.runnerToken);
  const held = () => stock.poll(agent.url).then(stock.names);

  await expect.poll(held).toEqual(["a", "b"]);
  expect((await agent.cli("explain", "http_check")).stdout).toMatch(
    /stays on a Datadog Agent.*outputs.datadog.enabled/,
  );
  await expect.poll(async () => (await agent.cli("status")).stdout).toContain("refuses the API key of the runner");
  expect(await agent.metrics()).toContain("muster_output_key_refused 1");

  intake.key = intakeKey;
  await expect.poll(held, { timeout: 40_000 }).toHaveLength(1);
  await expect.poll(() => intake.serviceChecks[0]).toMatchObject({ check: "http.can_connect", host_name: "" });
  await expect
    .poll(() => intake.series.find(({ metric }) => metric === "network.http.can_connect"))
    .toMatchObject({ type: 3, resources: [], tags: expect.arrayContaining([`url:${url}`]) });
  expect([intake.violations, agent.stderr().includes(intakeKey)]).toEqual([[], false]);
});
