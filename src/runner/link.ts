import type { CheckHost } from "../collector/host.js";
import type { Check } from "../integration/check.js";
import { sleep } from "../runtime/clock.js";
import { codeOf, messageOf } from "../runtime/errors.js";
import { untilAborted } from "../runtime/loops.js";
import type { LocalSink } from "./local-reporter.js";
import { readPlan, writePlan } from "./plan-file.js";
import { type LinkStatus, RunnerSession, type SessionOptions } from "./session.js";

interface LinkOptions extends Omit<SessionOptions, "onPlanChanged" | "host"> {
  readonly host: CheckHost;
  /** Without it no plan is kept on disk, and a restart with no leader runs nothing. */
  readonly planPath?: string;
}

/** How long a runner that has handed over waits to report the runs that were under way. */
const drainMs = 3000;

/** A session's lifetime: from the plan on disk, through keeping that file up to date, to the handover. */
export class RunnerLink {
  readonly #options: LinkOptions;
  readonly #session: RunnerSession;
  #planChanged = false;
  /** Whether a leader ever gave this process a plan. Until then the file may be another's, of the same name. */
  #ownsFile = false;
  #wakeWriter = (): void => {};
  #writeFailure = "";

  constructor(options: LinkOptions) {
    this.#options = options;
    const onPlanChanged = (): void => {
      this.#planChanged = this.#ownsFile = true;
      this.#wakeWriter();
    };
    this.#session = new RunnerSession({ ...options, onPlanChanged });
  }

  /**
   * Joins the runner's own discovery, which watches the pods of `node`, or of none. That gives pods' tags, and gets the
   * way to the leader for the checks that it finds.
   */
  attachDiscovery(node: string, podTagsOf: (check: Check) => readonly string[] | undefined): LocalSink {
    const session = this.#session;
    session.usePodTags(podTagsOf);
    session.local.place = { node, isPod: this.#options.traits?.isPod };
    return {
      put: (listed) => session.local.put(listed),
      drop: (digest) => session.local.drop(digest),
      synced: () => session.local.synced(),
      result: (digest, result, isNews) => session.reportLocal(digest, result, isNews),
    };
  }

  status(): LinkStatus {
    return this.#session.status();
  }

  async run(signal: AbortSignal): Promise<void> {
    const { planPath, log, host, clock } = this.#options;
    const warn = (error: unknown): undefined => void log.warn({}, messageOf(error));
    this.#session.start(planPath === undefined ? undefined : await readPlan(planPath).catch(warn));
    const writing = this.#keepPlanWritten(signal);
    await untilAborted(signal);

    // The name, and so the file, of a runner that was refused belong to another process.
    const { state, checks } = this.status();
    const told = await this.#leave();
    this.#wakeWriter();
    await writing;
    if (state === "refused") return;
    if (this.#ownsFile || told) await this.#writePlan();
    if (!told && checks > 0) log.warn({ checks }, "No leader took the handover. The next one waits, then moves them");
    if (!told) return;
    const drained = new AbortController();
    void host.drain().finally(() => drained.abort());
    await sleep(drainMs, drained.signal, clock);
    if (this.status().unsentResults > 0) await this.#leave();
  }

  #leave(): Promise<boolean> {
    return new Promise((resolve) => this.#session.leave(resolve));
  }

  async #keepPlanWritten(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      if (this.#planChanged) {
        await this.#writePlan();
        // The whole plan is written each time, so a large one is written less often.
        await sleep(
          Math.max(250, this.status().checks / 2, this.#writeFailure ? 5000 : 0),
          signal,
          this.#options.clock,
        );
      } else {
        await new Promise<void>((resolve) => {
          this.#wakeWriter = resolve;
        });
      }
    }
  }

  async #writePlan(): Promise<void> {
    const { planPath, log } = this.#options;
    this.#planChanged = false;
    if (planPath === undefined) return;
    try {
      await writePlan(planPath, this.#session.plan());
      this.#writeFailure = "";
    } catch (error) {
      const failure = codeOf(error) ?? messageOf(error);
      if (failure !== this.#writeFailure) {
        log.warn(
          {},
          `Cannot write the plan ${planPath}: ${messageOf(error)}. Checks go on, but a restart with no leader would find an older plan, or none.`,
        );
      }
      this.#writeFailure = failure;
      this.#planChanged = true;
    }
  }
}
