import { describe, expect, it } from "vitest";
import { BufferedOutput, type Delivery } from "../../src/outputs/buffered.js";
import { FakeClock } from "../support/fake-clock.js";
import { checkOf, gauge, recordingLogger, report, start } from "./support.js";

function setUp(answer: () => Delivery | Promise<Delivery>) {
  const clock = new FakeClock();
  const { logger, lines } = recordingLogger();
  const attempts: number[][] = [];
  const output = new BufferedOutput(
    {
      name: "test",
      flushMs: 100,
      batchItems: 2,
      count: ({ metrics }) => metrics.length,
      prepare: (runs) => async () => {
        attempts.push(runs.flatMap((run) => run.report.metrics.map(({ value }) => value)));
        return answer();
      },
    },
    { maxItems: 4, clock, logger },
  );
  const write = (...values: number[]) => output.write(checkOf(), report(values.map((value) => gauge("m", value))));
  return { clock, output, attempts, write, log: lines, stop: start(output) };
}

describe("BufferedOutput", () => {
  it("keeps the newest results through an outage, counts the rest, and warns once", async () => {
    let up = false;
    const { clock, output, attempts, write, log } = setUp(() => (up ? { kind: "sent" } : Promise.reject("down")));
    write(0);
    await clock.advance(100);
    for (let value = 1; value <= 1000; value++) write(value);
    await clock.advance(20_000);
    expect(output.counts).toMatchObject({ waiting: 5, dropped: 996, sent: 0 });
    expect(attempts.length).toBeLessThan(8);
    up = true;
    await clock.advance(20_000);
    await expect.poll(() => attempts.slice(-3)).toEqual([[0], [997, 998], [999, 1000]]);
    expect(output.counts).toMatchObject({ waiting: 0, dropped: 996, sent: 5 });
    expect(log).toEqual(["warn The output test has a problem: it will be tried again: down"]);
  });

  it("waits as long as the destination asks", async () => {
    const { clock, attempts, write } = setUp(() => ({ kind: "retry", reason: "busy", afterMs: 60_000 }));
    write(1);
    await clock.advance(60_099);
    expect(attempts).toHaveLength(1);
    await clock.advance(1);
    expect(attempts).toHaveLength(2);
  });

  it("counts a refused part, and a run that can never fit, without losing others", async () => {
    const { clock, output, attempts, write } = setUp(() => ({ kind: "refused", reason: "no", items: 1 }));
    write(1, 2, 3);
    write(4, 5, 6, 7, 8);
    await clock.advance(60_000);
    expect(attempts).toEqual([[1, 2, 3]]);
    expect(output.counts).toEqual({ waiting: 0, sent: 2, dropped: 6, errors: 1 });
  });

  it("sends what is left when it stops", async () => {
    const { clock, attempts, write, stop } = setUp(() => ({ kind: "sent" }));
    for (const value of [1, 2, 3]) write(value);
    await stop();
    expect([attempts, clock.pendingTimers]).toEqual([[[1, 2], [3]], 0]);
  });

  it("stops within two seconds though a send hangs", async () => {
    const { clock, attempts, write, stop } = setUp(() => new Promise(() => {}));
    write(1);
    await Promise.all([stop(), clock.advance(2000)]);
    expect(attempts).toEqual([[1]]);
  });
});
