import { expect, it } from "vitest";
import { checkMetrics } from "../../src/api/check-metrics.js";
import type { DispatchView, Placement } from "../../src/clusterchecks/view.js";
import { checksOf } from "../../src/integration/check.js";
import { createConfig } from "../../src/integration/create-config.js";

/** Checks of one name, with these statuses. Each has a team of its own. */
async function scrape(statuses: number[], maxChecks: number, phase = "leading") {
  const instances = statuses.map((_, n) => ({ port: n }));
  const placements = checksOf(createConfig({ name: "tcp_check", instances, source: "file:a" })).map(
    (check, n) => ({ check, runner: "r", waiting: "", lastResult: { status: statuses[n] } }) as Placement,
  );
  const view = { phase: () => phase, placements: () => placements } as unknown as DispatchView;
  const alerts = {
    stateOf: () => undefined,
    isInDowntime: () => false,
    tagsOf: ({ instance }: Placement["check"]) => [`team:${instance.port}`],
  };
  const families = await checkMetrics(view, alerts, maxChecks)();
  return Object.fromEntries(families.map(({ name, samples }) => [name, [...samples]]));
}

it("gives the failing checks their series first, and counts the rest", async () => {
  const series = await scrape([0, 0, 1, 0, 2], 3);
  expect(series.muster_check_state!.map(({ labels, value }) => `${labels!.team}=${value}`)).toEqual([
    "4=2",
    "2=1",
    "0=0",
  ]);
  expect(new Set(series.muster_check_state!.map(({ labels }) => labels!.key)).size).toBe(3);
  expect(series.muster_check_series_omitted).toMatchObject([{ value: 2 }]);
});

it("counts every check, however many teams their tags name", async () => {
  const series = await scrape(Array(2500).fill(0), 0);
  const healthy = series.muster_checks_by_state!.filter(({ labels }) => labels!.state === "ok");
  expect([healthy.length, healthy.at(-1)]).toMatchObject([2001, { labels: { team: "" }, value: 500 }]);
  expect(series.muster_check_state).toEqual([]);
});

it("has no series on a follower", async () => {
  expect(await scrape([2], 10, "follower")).toEqual({});
});
