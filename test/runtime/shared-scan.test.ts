import { expect, it } from "vitest";
import { sleep } from "../../src/runtime/clock.js";
import { sharedScan } from "../../src/runtime/shared-scan.js";
import { FakeClock } from "../support/fake-clock.js";

it("shares a scan, rests after it, and gives the last result while one is slow", async () => {
  const clock = new FakeClock();
  let [scans, lengthMs] = [0, 100];
  const scan = sharedScan(async () => {
    const number = ++scans;
    await sleep(lengthMs, new AbortController().signal, clock);
    return { number };
  }, clock);
  const after = async (ms: number) => (await Promise.all([scan(), scan(), clock.advance(ms)]))[1].number;
  expect([await after(100), await after(899), await after(1), await after(1000)]).toEqual([1, 1, 1, 2]);
  lengthMs = 5000;
  expect([await after(3000), await after(2000), scans]).toEqual([2, 3, 3]);
});
