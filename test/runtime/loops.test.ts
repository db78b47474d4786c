import { expect, it } from "vitest";
import { Slices } from "../../src/runtime/loops.js";

it("a slice adds up the work between waits, and leaves the waits out", async () => {
  let nowMs = 0;
  const slices = new Slices(5, () => nowMs);
  const over: boolean[] = [];
  for (let turn = 0; turn < 3; turn++) {
    const resume = slices.pause();
    nowMs += 1000;
    resume();
    nowMs += 2;
    over.push(slices.isOver);
  }
  await slices.next();
  expect([...over, slices.isOver]).toEqual([false, false, true, false]);
});

it("lets other work run between any two slices", async () => {
  const log: string[] = [];
  const other = () => log.push("other") < 6 && setImmediate(other);
  setImmediate(other);
  await Promise.all(["a", "b", "c"].map((name) => new Slices(5).next().then(() => log.push(name))));
  expect(log).toEqual(["other", "a", "other", "b", "other", "c"]);
});
