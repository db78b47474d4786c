import { expect, it, vi } from "vitest";
import { silentLogger } from "../../src/runtime/logger.js";
import { SlowHandshake } from "../../src/transport/pinned.js";
import { Reachability } from "../../src/transport/reachability.js";
import { FakeClock } from "../support/fake-clock.js";

it("warns every ten seconds, with the newest cause and the count", async () => {
  const [clock, warn] = [new FakeClock(), vi.fn()];
  const reachability = new Reachability("https://leader", { ...silentLogger, warn }, clock);
  for (let s = 0; s < 25; s++) {
    reachability.failed(new Error(`at ${s}`));
    await clock.advance(1000);
  }
  expect(warn.mock.calls.map(([{ error, requests }]) => [error, requests])).toEqual([
    ["at 0", 1],
    ["at 10", 10],
    ["at 20", 10],
  ]);
  expect(reachability.failingSinceMs).toBe(0);
});

it("bears with the slow handshakes only of a leader that is new or has restarted", () => {
  const reachability = new Reachability("https://leader", silentLogger, new FakeClock());
  const afterSlowHandshake = () => {
    reachability.failed(new SlowHandshake());
    return reachability.failingSinceMs;
  };
  expect(afterSlowHandshake()).toBe(60_000);
  reachability.answered();
  expect(afterSlowHandshake()).toBe(0);
  reachability.failed(Object.assign(new Error(), { code: "ECONNREFUSED" }));
  expect(afterSlowHandshake()).toBe(60_000);
});
