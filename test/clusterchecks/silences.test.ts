import { expect, it } from "vitest";
import { Silences } from "../../src/clusterchecks/membership/silences.js";
import { MusterRunner } from "../../src/clusterchecks/model.js";

// failover.test.ts has the rule at work. Only in a fleet of thousands are the last polls a whole hold apart.

const runnerSeenAt = (lastSeenMs: number) => Object.assign(new MusterRunner("a"), { lastSeenMs });

it.each([
  [3900, false],
  [5000, true],
  [15_000, true],
  [16_100, false],
])("with ten back that were last seen at 10 s, one last seen at %i ms is awaited: %s", (seenMs, isAwaited) => {
  const silences = new Silences(15_000);
  for (let count = 0; count < 10; count++) silences.heard(runnerSeenAt(10_000), true, 18_000);
  expect(silences.awaits(runnerSeenAt(seenMs), seenMs + 15_000)).toBe(isAwaited);
});

it("five that come back twice are no crowd", () => {
  const silences = new Silences(15_000);
  const five = Array.from({ length: 5 }, () => runnerSeenAt(6000));
  for (const now of [13_500, 21_000]) {
    for (const runner of five) {
      silences.heard(runner, true, now);
      runner.lastSeenMs = now;
    }
  }
  expect(silences.awaits(runnerSeenAt(10_000), 25_000)).toBe(false);
});
