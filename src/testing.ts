/**
 * Tests for checks, under any test runner.
 *
 * ```js
 * const run = await runCheck(QueueCheck, { url: "http://127.0.0.1:8080/queue" });
 * run.assertOk();
 * run.assertMetric("queue.length", { value: 3, tags: ["queue:main"] });
 * ```
 */

import { AssertionError } from "node:assert";
import type { CheckClass } from "./collector/agent-check.js";
import { assertItems, type Wanted } from "./collector/assertions.js";
import { type BuiltinCheck, CheckCatalog, type InProcessCheck, inProcess } from "./collector/catalog.js";
import { CheckInstance, type InstanceServices, type InstanceSpec } from "./collector/instance.js";
import { folderStore, memoryStore } from "./collector/persistent-cache.js";
import type { CheckEvent, MetricPoint, RunReport, ServiceCheckPoint, Status, Topology } from "./collector/report.js";
import { defaultHistogram } from "./collector/samplers.js";
import { withPlainPoints } from "./collector/samples.js";
import { SharedCache } from "./collector/shared-cache.js";
import { intervalMs } from "./integration/check.js";
import { buildConfig } from "./integration/config.js";
import type { Mapping, Value } from "./integration/value.js";
import { systemClock } from "./runtime/clock.js";
import { checkOptionNames } from "./runtime/option-names.js";

export type { Expectation, Wanted } from "./collector/assertions.js";

export interface HarnessOptions {
  readonly initConfig?: Value;
  /** The check's name. By default `test`. */
  readonly name?: string;
  /** The runner's. By default `test-host`. */
  readonly hostname?: string;
  /** Where the persistent cache is kept. By default in memory, for the life of the harness. */
  readonly cacheFolder?: string;
  /** When a run's signal aborts. By default after 30,000. */
  readonly timeoutMs?: number;
}

/** One run's report. Each assertion throws an `AssertionError`, or gives what matched. */
export interface TestRun extends RunReport {
  /** The run did not throw, and gave no warning. */
  assertOk(): void;
  assertMetric(name: string, wanted?: Wanted<MetricPoint>): MetricPoint[];
  assertNoMetric(name: string): void;
  /** Every metric's name has been given to `assertMetric`. */
  assertAllMetricsCovered(): void;
  assertServiceCheck(name: string, wanted?: Status | Wanted<ServiceCheckPoint>): ServiceCheckPoint[];
  assertEvent(title: string | RegExp, wanted?: Wanted<CheckEvent>): CheckEvent[];
  assertComponent(id: string, wanted?: Wanted<Topology["components"][number]>): void;
  assertRelation(source: string, target: string, wanted?: Wanted<Topology["relations"][number]>): void;
  /** Text matches as a part. */
  assertWarning(text: string | RegExp): void;
  assertError(text: string | RegExp): void;
}

/**
 * One check object, run on request in this process. For its rates and its shared cache, time stands still during
 * a run and moves by exactly one interval between runs.
 */
export class CheckHarness {
  /** What the check has logged. */
  readonly logs: { readonly level: string; readonly message: string; readonly fields: object }[] = [];
  readonly #check: InProcessCheck;
  readonly #spec: InstanceSpec;
  readonly #services: InstanceServices;
  readonly #timeoutMs: number;
  #instance: CheckInstance | undefined;
  #warnings: readonly string[] = [];
  #nowMs = 0;

  constructor(check: CheckClass | BuiltinCheck, instance: Mapping = {}, options: HarnessOptions = {}) {
    checkOptionNames("CheckHarness", options, ["name", "initConfig", "hostname", "cacheFolder", "timeoutMs"]);
    const { name = "test", initConfig = null, hostname = "test-host", cacheFolder, timeoutMs = 30_000 } = options;
    const [digest = ""] = buildConfig({ name, instances: [instance], initConfig }).instanceDigests;
    const written = { digest, instance, initConfig, tenant: "", provider: "" };
    const clock = { ...systemClock, now: (): number => this.#nowMs };
    this.#check = inProcess(check);
    this.#timeoutMs = timeoutMs;
    this.#spec = { name, instance, initConfig, written, hostname, tags: [], histogram: defaultHistogram };
    this.#services = {
      clock,
      log: (level, fields, message) => this.logs.push({ level, message, fields }),
      store: cacheFolder === undefined ? memoryStore() : folderStore(cacheFolder),
      shared: new SharedCache(clock),
    };
  }

  /** Rejects if the options do not fit the schema. A check that throws gives a report with an `error`. */
  async run(): Promise<TestRun> {
    this.#instance ??= await this.#create();
    const timeout = new AbortController();
    const cancel = systemClock.after(this.#timeoutMs, () => timeout.abort(new Error("The run timed out.")));
    const report = withPlainPoints(await this.#instance.run(timeout.signal).finally(cancel));
    this.#nowMs += intervalMs(this.#spec);
    return withAssertions({ ...report, warnings: [...this.#warnings, ...report.warnings] });
  }

  /** Closes the check's object. A later run makes a new one, as after a restart: only the caches are kept. */
  async close(): Promise<void> {
    await this.#instance?.close();
    this.#instance = undefined;
  }

  async #create(): Promise<CheckInstance> {
    const { name, instance, initConfig } = this.#spec;
    const declared = { [name]: this.#check };
    const faults = new CheckCatalog({ builtins: {}, declared }).validate(name, instance, initConfig);
    const refusals = faults.filter((fault) => fault.kind !== "unknown");
    if (refusals.length > 0) throw new AssertionError({ message: refusals.map((fault) => fault.message).join(" ") });
    this.#warnings = faults.map((fault) => fault.message);
    return new CheckInstance(await this.#check.load(), this.#spec, this.#services);
  }
}

/** Runs a check `runs` times (once by default; a rate needs two), closes it, and gives the last run. */
export async function runCheck(
  check: CheckClass | BuiltinCheck,
  instance: Mapping = {},
  options: HarnessOptions & { readonly runs?: number } = {},
): Promise<TestRun> {
  const { runs = 1, ...rest } = options;
  const harness = new CheckHarness(check, instance, rest);
  try {
    for (let run = 1; run < runs; run++) await harness.run();
    return await harness.run();
  } finally {
    await harness.close();
  }
}

function withAssertions(report: RunReport): TestRun {
  const covered = new Set<string>();
  const demand = (holds: boolean, message: string): void => {
    if (!holds) throw new AssertionError({ message });
  };
  const assertText = (what: string, texts: readonly string[], wanted: string | RegExp): void => {
    const found = texts.some((text) => (typeof wanted === "string" ? text.includes(wanted) : text.search(wanted) >= 0));
    demand(found, `Expected ${what} with ${wanted}, but the run had: ${texts.join("; ") || "none"}`);
  };
  const { components = [], relations = [] } = report.topology ?? {};
  return {
    ...report,
    assertOk() {
      demand(report.error === undefined, `The run failed: ${report.error}\n${report.stack ?? ""}`);
      demand(report.warnings.length === 0, `The run gave warnings: ${report.warnings.join("; ")}`);
    },
    assertMetric(name, wanted) {
      covered.add(name);
      return assertItems("metric", report.metrics, { name, ...wanted });
    },
    assertNoMetric: (name) => void assertItems("metric", report.metrics, { name, count: 0 }),
    assertAllMetricsCovered() {
      const others = new Set(report.metrics.map(({ name }) => name).filter((name) => !covered.has(name)));
      demand(others.size === 0, `No assertion covers these metrics: ${[...others].join(", ")}`);
    },
    assertServiceCheck(name, wanted) {
      const fields = typeof wanted === "number" ? { status: wanted } : wanted;
      return assertItems("service check", report.serviceChecks, { name, ...fields });
    },
    assertEvent: (title, wanted) => assertItems("event", report.events, { title, ...wanted }),
    assertComponent: (id, wanted) => void assertItems("component", components, { id, ...wanted }),
    assertRelation: (source, target, wanted) => void assertItems("relation", relations, { source, target, ...wanted }),
    assertWarning: (text) => assertText("a warning", report.warnings, text),
    assertError: (text) => assertText("an error", report.error === undefined ? [] : [report.error], text),
  };
}
