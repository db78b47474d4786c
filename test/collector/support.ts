import { onTestFinished } from "vitest";
import { Collector, type CollectorOptions } from "../../src/collector/collector.js";
import type { RunReport, RunResult } from "../../src/collector/report.js";
import { type Check, checksOf } from "../../src/integration/check.js";
import { buildConfig } from "../../src/integration/config.js";
import type { Mapping } from "../../src/integration/value.js";
import type { FakeClock } from "../support/fake-clock.js";

export function checkOf(name: string, instance: Mapping = {}): Check {
  return checksOf(buildConfig({ name, instances: [instance], source: "file:test.yaml" }))[0]!;
}

/** A running collector, with all that it hands out. It stops when the test ends. */
export function startCollector(options: CollectorOptions & { clock?: FakeClock }) {
  const written: { check: Check; report: RunReport }[] = [];
  const results: (RunResult & { check: Check })[] = [];
  const logs: string[] = [];
  /** The checks whose series an output would hold. */
  const shown = new Set<Check>();
  const link = { allowed: true };
  const line = (fields, message) => void logs.push(`${message} ${JSON.stringify(fields)}`);
  const logger = { debug: line, info: line, warn: line, error: line, child: () => logger };
  const output = {
    name: "test",
    write: (check, report) => void [written.push({ check, report }), shown.add(check)],
    withdraw: (check) => void shown.delete(check),
  };
  const collector = new Collector({ logger, ...options, outputs: [...(options.outputs ?? []), output] });
  collector.attach({ mayRun: () => link.allowed, onResult: (check, result) => results.push({ ...result, check }) });
  const controller = new AbortController();
  const running = collector.run(controller.signal);
  const stop = async () => {
    controller.abort();
    await options.clock?.advance(10_000);
    await running;
  };
  onTestFinished(stop);
  const reportsOf = (check: Check) => written.filter((entry) => entry.check === check).map(({ report }) => report);
  const meter = (name: string) =>
    [...[...collector.metrics()].find((family) => family.name === name)!.samples][0]!.value;
  return { collector, written, results, logs, shown, link, stop, reportsOf, meter };
}
