import { describe, expect, it, vi } from "vitest";
import { PoolIndex } from "../../src/clusterchecks/placement/pool-index.js";
import { Quarantine } from "../../src/clusterchecks/placement/quarantine.js";
import { SecondOpinions } from "../../src/clusterchecks/placement/second-opinions.js";
import { ZoneReturns } from "../../src/clusterchecks/placement/zone-returns.js";
import { seedsToTry } from "./simulation/chaos.js";
import { simulateNetwork } from "./simulation/network.js";

describe("the simulation of a network", () => {
  it("has no check outside its pool, no outage hidden, and no sound check left in quarantine", {
    timeout: 0,
  }, async () => {
    const seen = { opinions: 0, pages: 0, crashes: 0 };
    const seeds = seedsToTry(6, 120);
    for (const seed of seeds) {
      const { trials, notices, crashes } = await simulateNetwork(seed);
      seen.opinions += trials.length;
      seen.pages += notices.length;
      seen.crashes += crashes.length;
      await new Promise(setImmediate);
    }
    if (seeds.length > 1) expect(Math.min(...Object.values(seen))).toBeGreaterThan(0);
  });
});

describe("the simulation of a network catches", () => {
  const search = async () => {
    for (let seed = 0; seed < 30; seed++) await simulateNetwork(seed);
  };

  it("a leader that overlooks selectors", async () => {
    vi.spyOn(PoolIndex.prototype, "retain").mockImplementation(function (this: PoolIndex) {
      return this.general;
    });
    await expect(search()).rejects.toThrow(/Seed \d+ .* ran outside its pool/);
  });

  it("a second opinion that excuses every failure", async () => {
    vi.spyOn(SecondOpinions.prototype, "ask").mockResolvedValue({ moved: true });
    await expect(search()).rejects.toThrow(/Seed \d+ .* is hidden/);
  });

  it("a quarantine that never ends", async () => {
    vi.spyOn(Quarantine.prototype, "release").mockReturnValue(false);
    await expect(search()).rejects.toThrow(/Seed \d+ .* is left in quarantine/);
  });

  it("checks that never return to their zone", async () => {
    vi.spyOn(ZoneReturns.prototype, "add").mockReturnValue();
    await expect(search()).rejects.toThrow(/Seed \d+ .* has not returned to its zone/);
  });
});
