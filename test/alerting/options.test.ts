import { describe, expect, it } from "vitest";
import { alertOptions, passiveSchema } from "../../src/alerting/options.js";
import { alertFaults, runPolicy } from "../../src/alerting/rules.js";
import { checksOf } from "../../src/integration/check.js";
import { buildConfig } from "../../src/integration/config.js";
import type { Mapping } from "../../src/integration/value.js";

const checkOf = (instance: Mapping) => checksOf(buildConfig({ name: "c", instances: [instance] }))[0]!;
const threshold = (fields: Mapping) => ({ metric_thresholds: [{ metric: "m", critical: 1, ...fields }] });

describe("alert options", () => {
  it("judges every option that it declares, and accepts their examples", () => {
    const { name: _name, freshness_output: _output, ...freshness } = passiveSchema.instance;
    for (const [key, { example }] of Object.entries({ ...alertOptions, ...freshness })) {
      expect(alertFaults({ [key]: [[]] }), key).toMatchObject([
        { kind: "invalid", message: expect.stringContaining(key) },
      ]);
      expect(alertFaults({ [key]: example ?? null }), key).toEqual([]);
    }
  });

  it("accepts numbers and booleans as annotations spell them", () => {
    expect(alertFaults({ max_check_attempts: "2", retry_interval: "1m", flap_detection_enabled: "no" })).toEqual([]);
  });

  it.each<[Mapping, string]>([
    [{ max_check_attempts: 0 }, "max_check_attempts: 0 is not valid. Write a whole number from 1 to 1000."],
    [{ retry_interval: "soon" }, "Write seconds or a duration"],
    [{ low_flap_threshold: 40 }, "must be below high_flap_threshold (30)"],
    [{ reactions: [{ type: "command", command: ["true"] }] }, "A check cannot define a reaction"],
    [{ depends_on: [{ chek: "db" }] }, 'Did you mean "check"?'],
    [{ depends_on: { check: "db", states: ["ok"] } }, "Take OK out"],
    [threshold({ warning: "20:10" }), "metric_thresholds: item 1: warning: The range"],
    [threshold({ critical: null }), "sets no range"],
    [threshold({ aggregate: "avg" }), "needs a window"],
    [threshold({ window: "5m" }), "needs an aggregate"],
    [threshold({ aggregate: "p101", window: 5 }), "such as p95"],
    [threshold({ aggregate: "ratio" }), "go together"],
    [threshold({ aggregate: "avg", window: "2d" }), "longer than a day"],
  ])("refuses %j", (instance, message) => {
    expect(alertFaults(instance).map((fault) => fault.message)).toEqual([expect.stringContaining(message)]);
  });
});

it("asks a runner for a period and for metrics only where they are set", () => {
  expect([runPolicy.period(checkOf({})), runPolicy.watchedMetrics(checkOf({}))]).toEqual([undefined, undefined]);
  const check = checkOf({ check_period: "Thu", ...threshold({ divided_by: "n" }) });
  expect([0, 86_400_000].map(runPolicy.period(check)!)).toEqual([true, false]);
  expect(runPolicy.watchedMetrics(check)).toEqual(new Set(["m", "n"]));
});
