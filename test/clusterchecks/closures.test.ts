import { expect, it } from "vitest";
import { Closures } from "../../src/clusterchecks/closures.js";
import { MusterRunner } from "../../src/clusterchecks/model.js";

// failover.test.ts has the rules at work. Only in a fleet of thousands does a poll wait out its whole hold.

const runnerSeenAt = (lastSeenMs: number) => Object.assign(new MusterRunner("a"), { lastSeenMs });

it.each([
  ["whose hold ended just before", 4900, true],
  ["that had gone quiet before", 2500, false],
  ["that was heard after", 10_100, false],
])("a silent runner %s a crowd closed, last seen at %i ms, is awaited with it: %s", (_name, lastSeenMs, isAwaited) => {
  const closures = new Closures(15_000, () => 16_000);
  const crowd = Array.from({ length: 10 }, () => runnerSeenAt(9000));
  for (const runner of crowd) closures.add(runner, false, 10_000);
  closures.heard(crowd[0]!, true, 15_000);
  expect(closures.awaits(runnerSeenAt(lastSeenMs), lastSeenMs + 15_000)).toBe(isAwaited);
});
