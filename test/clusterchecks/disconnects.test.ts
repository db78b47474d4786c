import { expect, it } from "vitest";
import { Disconnects } from "../../src/clusterchecks/membership/disconnects.js";
import { MusterRunner } from "../../src/clusterchecks/model.js";

// failover.test.ts has the rules at work. Only in a fleet of thousands does a poll wait out its whole hold.

const runnerSeenAt = (lastSeenMs: number) => Object.assign(new MusterRunner("a"), { lastSeenMs });

function close(closures: Disconnects, count: number, atMs: number) {
  const runners = Array.from({ length: count }, () => runnerSeenAt(atMs - 1000));
  for (const runner of runners) closures.add(runner, false, atMs);
  return runners;
}

it.each([
  ["whose hold ended just before", 10, 4900, true],
  ["that had gone quiet before", 10, 2500, false],
  ["that was heard after", 10, 10_100, false],
  ["whose hold ended just before", 9, 4900, false],
])("a silent runner %s %i closed, last seen at %i ms, is awaited with them: %s", (_name, count, seenMs, isAwaited) => {
  const closures = new Disconnects(15_000, () => 16_000);
  for (const runner of close(closures, count, 10_000)) closures.heard(runner, true, 15_000);
  closures.dead(seenMs + 15_000);
  expect(closures.awaits(runnerSeenAt(seenMs), seenMs + 15_000)).toBe(isAwaited);
});

it("a crowd that was killed does not hide one that is coming back", () => {
  const closures = new Disconnects(15_000, () => 16_000);
  close(closures, 10, 10_000);
  closures.heard(close(closures, 10, 13_000)[0]!, true, 20_000);
  expect(closures.awaits(runnerSeenAt(8000), 23_000)).toBe(true);
});

it("the return of a runner that showed no close counts, after all that showed one are back", () => {
  const closures = new Disconnects(15_000, () => 4000);
  for (const runner of close(closures, 10, 10_000)) closures.heard(runner, true, 11_000);
  closures.dead(20_000);
  closures.heard(runnerSeenAt(9500), true, 22_000);
  expect(closures.awaits(runnerSeenAt(9500), 24_500)).toBe(true);
});

it("the usual poll of another runner does not put off the loss of a crowd", () => {
  const closures = new Disconnects(15_000, () => 16_000);
  close(closures, 10, 10_000);
  closures.heard(runnerSeenAt(9500), true, 14_500);
  expect(closures.dead(24_000)).toHaveLength(10);
});

it("a crowd that is back is forgotten once nobody can belong to it", () => {
  const closures = new Disconnects(15_000, () => 4000);
  for (const runner of close(closures, 10, 10_000)) closures.heard(runner, true, 11_000);
  closures.dead(25_000);
  closures.heard(runnerSeenAt(9500), true, 25_000);
  expect(closures.awaits(runnerSeenAt(9500), 25_000)).toBe(false);
});
