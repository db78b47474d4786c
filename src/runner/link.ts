import type { CheckHost } from "../collector/host.js";
import type { Check } from "../integration/check.js";
import { untilAborted } from "../runtime/loops.js";
import { waitAtMost } from "../runtime/waiting.js";
import type { LocalSink } from "./local-reporter.js";
import { PlanFile } from "./plan-file.js";
import { localMark } from "./protocol.js";
import { type LinkStatus, RunnerSession, type SessionOptions } from "./session.js";

interface LinkOptions extends Omit<SessionOptions, "onPlanChanged" | "host"> {
  readonly host: CheckHost;
  /** Without it the runner keeps no plan, and runs nothing after a restart until a leader answers. */
  readonly planPath?: string;
}

/** How long a runner that has handed over waits to report the runs that were under way. */
const drainMs = 3000;

/** Runs a session from start to end: it reads the plan on disk, keeps that up to date, and hands the checks over. */
export class RunnerLink {
  readonly #options: LinkOptions;
  readonly #session: RunnerSession;
  readonly #planFile: PlanFile | undefined;

  constructor(options: LinkOptions) {
    const { planPath, log, clock } = options;
    this.#options = options;
    this.#session = new RunnerSession({ ...options, onPlanChanged: () => this.#planFile?.changed() });
    if (planPath !== undefined) this.#planFile = new PlanFile(planPath, () => this.#session.plan(), log, clock);
  }

  /**
   * Connects the runner's own discovery, which watches the pods of `node`, or of no node if that is empty. Discovery
   * supplies the pods' tags, and reports the checks that it finds to the sink that this returns.
   */
  attachDiscovery(node: string, podTagsOf: (check: Check) => readonly string[] | undefined): LocalSink {
    const session = this.#session;
    session.assigned.podTagsOf = podTagsOf;
    session.local.place = { node, isPod: this.#options.isPod };
    return {
      put: (listed) => session.local.put(listed),
      drop: (digest) => session.local.drop(digest),
      synced: () => session.local.synced(),
      result: (digest, result, isNews) => session.report(localMark + digest, result, isNews),
    };
  }

  status(): LinkStatus {
    return this.#session.status();
  }

  /** After the abort it hands the checks over, so the host must outlive it. */
  async run(signal: AbortSignal): Promise<void> {
    const { log, host, clock } = this.#options;
    const planFile = this.#planFile;
    this.#session.start(await planFile?.read());
    const writing = planFile?.keepWritten(signal);
    await untilAborted(signal);

    const { state, checks } = this.status();
    const leaderKnows = await this.#leave();
    await writing;
    // The name of a runner that was refused belongs to another process, and so does the file.
    if (state === "refused") return;
    if (planFile?.isOwn || leaderKnows) await planFile?.write();
    if (!leaderKnows) {
      if (checks > 0) log.warn({ checks }, "No leader took the handover. The next one waits, then moves them");
      return;
    }
    await waitAtMost(drainMs, host.drain(), clock);
    if (this.status().unsentResults > 0) await this.#leave();
  }

  #leave(): Promise<boolean> {
    return new Promise((resolve) => this.#session.leave(resolve));
  }
}
