import { callSafely } from "../collector/failure.js";
import type { Output, RunReport, StopCause } from "../collector/report.js";
import { withPlainPoints } from "../collector/samples.js";
import type { Check } from "../integration/check.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { type PlainLogger, silentLogger } from "../runtime/logger.js";
import { checkOptionNames } from "../runtime/option-names.js";
import { type FilterOptions, reportFilter } from "./filter.js";
import { rateLimitedWarning } from "./warning.js";

export interface OutputSetOptions extends FilterOptions {
  readonly outputs: readonly Output[];
  readonly logger?: PlainLogger;
  readonly clock?: Clock;
}

/** Several outputs as one, behind the same lists and relabel hook. One that fails disturbs no other. */
export class OutputSet implements Output {
  readonly name = "outputs";
  /** @internal */
  readonly readsSamples = true;
  readonly #members: readonly { readonly output: Output; readonly fail: (error: unknown) => void }[];
  readonly #filter: (check: Check, report: RunReport) => RunReport;

  constructor(options: OutputSetOptions) {
    checkOptionNames("OutputSet", options, ["outputs", "allow", "deny", "relabel", "logger", "clock"]);
    const { outputs, logger = silentLogger, clock = systemClock, ...filter } = options;
    this.#members = outputs.map((output) => {
      const warn = rateLimitedWarning(logger, clock);
      return { output, fail: (error) => warn(`The output ${output.name} failed: ${messageOf(error)}`) };
    });
    const warn = rateLimitedWarning(logger, clock);
    this.#filter = reportFilter(filter, (error, { name }) =>
      warn(`The relabel hook failed on an item of ${name}, which goes on unchanged: ${messageOf(error)}`),
    );
  }

  write(check: Check, report: RunReport): void {
    const filtered = this.#filter(check, report);
    for (const { output, fail } of this.#members)
      callSafely(() => output.write(check, output.readsSamples ? filtered : withPlainPoints(filtered)), fail);
  }

  withdraw(check: Check, cause?: StopCause): void {
    for (const { output, fail } of this.#members) callSafely(() => output.withdraw?.(check, cause), fail);
  }

  async run(signal: AbortSignal): Promise<void> {
    await Promise.all(this.#members.map(({ output, fail }) => (async () => output.run?.(signal))().catch(fail)));
  }
}
