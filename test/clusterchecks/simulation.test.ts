import { afterEach, describe, expect, it, vi } from "vitest";
import { MissingRunners } from "../../src/clusterchecks/membership/missing.js";
import { Warmup } from "../../src/clusterchecks/membership/warmup.js";
import { Handover } from "../../src/clusterchecks/muster/handover.js";
import { Results } from "../../src/clusterchecks/muster/results.js";
import { RunnerLease } from "../../src/runner/lease.js";
import { type Mode, seedsToTry, simulate } from "./simulation/chaos.js";
import { simulateOutages } from "./simulation/outages.js";

const seeds = seedsToTry(20, 120);

describe("the simulation", () => {
  it.each<[Mode, string]>([
    ["stop", "no check ever has two owners"],
    ["keep_running", "a check has two owners only while one is cut off"],
    ["planned", "no run is missed or doubled"],
  ])("%s: %s, each ends with one, and reactions hear only owners", { timeout: 0 }, async (mode) => {
    for (const seed of seeds) {
      expect(simulate(seed, mode).runs.length).toBeGreaterThan(0);
      await new Promise(setImmediate);
    }
  });

  it.each(["keep_running", "stop"] as const)(
    "%s: faults that hit many runners at once lose no healthy one, and the dead are replaced in time",
    { timeout: 0 },
    async (policy) => {
      // Each story has many runners, so it takes one seed in forty.
      for (const seed of seeds.filter((_, index) => index % 40 === 0)) {
        // One for each fault but the change of leader and the lone death.
        expect(simulateOutages(seed, policy)).toBeGreaterThanOrEqual(4);
        await new Promise(setImmediate);
      }
    },
  );

  it("tells the same story for the same seed", () => {
    const story = (seed: number) => simulate(seed, "keep_running").runs.map(({ runner, atMs }) => `${runner} ${atMs}`);
    expect(story(7)).toEqual(story(7));
    expect(story(7)).not.toEqual(story(8));
  });
});

describe("the simulation catches, and names the seed of", () => {
  afterEach(() => vi.restoreAllMocks());
  const search = (mode: Mode) => () => {
    for (let seed = 0; seed < 100; seed++) simulate(seed, mode);
  };

  it.each<Mode>(["stop", "keep_running", "planned"])("a handover that does not wait for the stop (%s)", (mode) => {
    vi.spyOn(Handover.prototype, "mayStart").mockImplementation((_runner, entry) => !entry.inherited);
    expect(search(mode)).toThrow(/Seed \d+ .* has two owners/);
  });

  it("a handover that loses the last slot", () => {
    const confirm = Handover.prototype.confirm;
    vi.spyOn(Handover.prototype, "confirm").mockImplementation(function (this: Handover, runner) {
      confirm.call(this, runner, new Map());
    });
    expect(search("planned")).toThrow(/Seed \d+ .* for a slot 0 ms after the last/);
  });

  it("a runner that outlives its lease", () => {
    vi.spyOn(RunnerLease.prototype, "hasEnded", "get").mockReturnValue(false);
    expect(search("stop")).toThrow(/Seed \d+ .* has two owners/);
  });

  it("a leader that believes the results of a runner that was cut off", () => {
    vi.spyOn(Results.prototype, "isOwners").mockReturnValue(true);
    expect(search("keep_running")).toThrow(/Seed \d+ .* that the owner did not see/);
  });

  it("a leader that judges each missing runner alone", () => {
    const add = MissingRunners.prototype.add;
    vi.spyOn(MissingRunners.prototype, "add").mockImplementation(function (this: MissingRunners, runner, how, sinceMs) {
      add.call(this, runner, how, sinceMs, Infinity);
    });
    expect(() => simulateOutages(0, "keep_running")).toThrow(/Seed 0 .* lost the healthy runner/);
  });

  it("a new leader that waits for nobody", () => {
    vi.spyOn(Warmup.prototype, "isOver").mockReturnValue(true);
    expect(search("stop")).toThrow(/Seed \d+ .* has two owners/);
  });
});
