import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { healthy, nextState, percentChange, type State } from "../../src/alerting/state.js";
import type { Status } from "../../src/collector/report.js";

function run(statuses: string, maxAttempts: number, flap = { low: 20, high: 30 }): State[] {
  let state = healthy;
  return [...statuses].map((digit, index) => {
    state = nextState(state, Number(digit) as Status, index + 1, { maxAttempts, flap });
    return state;
  });
}

const show = ({ status, hard, attempt }: State) => `${hard ? "hard" : "soft"} ${status}#${attempt}`;

describe("soft and hard states", () => {
  it.each([
    ["OK stays hard", "00", 3, "hard 0#1"],
    ["a first failure is soft", "02", 3, "soft 2#1"],
    ["or hard at once with one attempt", "02", 1, "hard 2#1"],
    ["a change of severity counts too", "21", 3, "soft 1#2"],
    ["the last attempt turns hard", "213", 3, "hard 3#3"],
    ["a soft recovery is stored as hard", "220", 3, "hard 0#1"],
    ["and starts the count again", "2202", 3, "soft 2#1"],
    ["a hard problem stays at the last attempt", "22222", 3, "hard 2#3"],
    ["another problem has no soft phase", "2221", 3, "hard 1#3"],
    ["a hard recovery", "2220", 3, "hard 0#1"],
  ])("%s", (_name, statuses, maxAttempts, expected) => {
    expect(show(run(statuses, maxAttempts).at(-1)!)).toBe(expected);
  });

  it("is hard exactly when the failures in a row reach the limit", () => {
    const statuses = fc.array(fc.constantFrom(0, 1, 2, 3), { minLength: 1, maxLength: 40 }).map((all) => all.join(""));
    fc.assert(
      fc.property(statuses, fc.integer({ min: 1, max: 5 }), (digits, max) => {
        const failures = /[123]*$/.exec(digits)![0].length;
        expect(run(digits, max).at(-1)!.hard).toBe(failures === 0 || failures >= max);
      }),
      { seed: 7 },
    );
  });

  it("keeps a hard problem hard when the limit is raised", () => {
    expect(show(nextState(run("22", 2)[1]!, 2, 9, { maxAttempts: 5, flap: undefined }))).toBe("hard 2#5");
  });
});

describe("flap detection", () => {
  it("weighs changes as Nagios does", () => {
    const percents = run("202020", 1).map(({ history }) => percentChange(history).toFixed(2));
    expect(percents).toEqual(["6.25", "12.37", "18.36", "24.21", "29.93", "35.53"]);
    expect(percentChange("020202020202020202020")).toBe(100);
  });

  it("starts at the 6th change with a high of 30, and at the 4th with 20", () => {
    expect(run("202020", 1).findIndex(({ flapping }) => flapping)).toBe(5);
    expect(run("202020", 1, { low: 5, high: 20 }).findIndex(({ flapping }) => flapping)).toBe(3);
  });

  it("stops at the low threshold, not at the high one", () => {
    const states = run(`202020${"0".repeat(20)}`, 1).slice(5);
    expect(states.map(({ flapping }) => flapping)).toEqual(states.map(({ history }) => percentChange(history) > 20));
    expect(states.some(({ flapping, history }) => flapping && percentChange(history) < 30)).toBe(true);
  });

  it("does not record soft failures", () => {
    expect(run("20".repeat(20), 2).at(-1)).toMatchObject({ history: healthy.history, flapping: false });
  });
});
