import { describe, expect, it } from "vitest";
import type { Status } from "../../src/collector/report.js";
import { PrometheusOutput } from "../../src/outputs/prometheus/output.js";
import { FakeClock } from "../support/fake-clock.js";
import { checkOf, gauge, report, status } from "./support.js";

const [a, b, c] = [checkOf({ n: 1 }), checkOf({ n: 2 }), checkOf({ n: 3 })];

function setUp() {
  const clock = new FakeClock();
  const output = new PrometheusOutput({ clock });
  const write = (check: typeof a, code: Status, tags = ["instance:x"]) => {
    const metrics = [gauge("can", Number(code === 0), tags), gauge("cant", Number(code !== 0), tags)];
    output.write(check, report(metrics, { serviceChecks: [status("up", code, tags)] }));
  };
  const shown = () => Array.from([...output.render()].join("").matchAll(/"x".*\} (\d)/g), ([, value]) => Number(value));
  return { clock, output, write, shown };
}

describe("a series that checks share", () => {
  it.each([
    [0, 2, 2],
    [2, 0, 2],
    [1, 2, 2],
    [2, 3, 2],
    [1, 3, 1],
    [3, 0, 3],
  ] as const)("shows after %i and %i the status %i, and the failing check's flags", (first, second, worst) => {
    const { write, shown } = setUp();
    write(a, first);
    write(b, second);
    expect(shown()).toEqual([0, 1, worst]);
  });

  it("is OK once no check of it fails, whatever others do", async () => {
    const { clock, output, write, shown } = setUp();
    const endings = [() => write(a, 0), () => output.withdraw(a), () => clock.advance(45_000)];
    for (const end of endings) {
      write(a, 2);
      await end();
      write(c, 2, ["instance:y"]);
      write(b, 0);
      expect(shown()).toEqual([1, 0, 0]);
    }
  });

  it("shows the worst of one run's repeats", () => {
    const { output, shown } = setUp();
    output.write(a, report([], { serviceChecks: [status("up", 2, ["i:x"]), status("up", 0, ["i:x"])] }));
    expect(shown()).toEqual([2]);
  });
});
