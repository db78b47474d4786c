import * as v from "valibot";
import { commonOptions } from "../../collector/common-options.js";
import type { Check } from "../../integration/check.js";
import { readOptions } from "../../integration/read-options.js";
import { Deadlines } from "../../runtime/deadlines.js";
import { waitAtMost } from "../../runtime/waiting.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { DispatchParts } from "../options.js";
import { CheckNotes } from "../records/check-notes.js";
import type { Runner } from "../runner.js";
import type { Opinion } from "../view.js";
import type { Blames } from "./blames.js";
import { usesPython } from "./eligibility.js";

type Parts = DispatchParts & { readonly ready: boolean };

/** A run that times out reports a little later, and its report has yet to travel. */
const reportMs = 2000;
const budgetMs = 60_000;

const readOnlyChecks = new Set([
  "dns_check",
  "grpc_health",
  "http_check",
  "nginx",
  "openmetrics",
  "prometheus",
  "redisdb",
  "scrape",
  "tcp_check",
  "tls",
]);

/**
 * Asks whether a failure is the target's or the runner's. A second runner tries the check, and if it passes, the first
 * tries again. Only if the first then fails is it blamed. Every other outcome, silence too, leaves the failure standing.
 *
 * In a mass outage every opinion is in vain. So those under way and those of the last minute that moved nothing share
 * one limit, beyond which none is asked.
 */
export class SecondOpinions {
  readonly #parts: Parts;
  readonly #blames: Blames;
  /** The checks whose failures are being held back. If this leader ends first, the next has them run at once. */
  readonly #open: CheckNotes<true>;
  #inherited: string[];
  #underWay = 0;
  readonly #inVain = new Deadlines<object>(budgetMs);
  /** Each is told whether its turn has come. */
  readonly #waiting = new Set<(mayAsk: boolean) => void>();
  /** By how they ended. */
  readonly counts = { moved: 0, confirmed: 0, undecided: 0 };

  constructor(parts: Parts, blames: Blames) {
    this.#parts = parts;
    this.#blames = blames;
    this.#open = new CheckNotes(parts.records, "opinion", v.literal(true));
    this.#inherited = [...this.#open.all.keys()];
  }

  /** Undefined when there will be no opinion, so that the failure on the runner `failedOn` stands at once. */
  ask(check: ClusterCheck, failedOn: string): Promise<Opinion> | undefined {
    const { owner: first, spec } = check;
    if (first?.id !== failedOn || check.avoids !== undefined || !this.#isWanted(check, first)) return undefined;
    if (this.#isSpent() || this.#parts.placer.pools.pickAwayFrom(first, check) === undefined) return undefined;
    this.#open.set(spec.digest, true);
    return this.#consult(check, first).then((opinion) => {
      // An opinion that the end of the term cut short stays on record.
      if (this.#parts.ready) this.#open.delete(spec.digest);
      this.counts[opinion.moved ? "moved" : opinion.alsoFailedOn === undefined ? "undecided" : "confirmed"]++;
      return opinion;
    });
  }

  /** The warm-up is over, so each check has its runner. */
  resume(): void {
    for (const digest of this.#inherited.splice(0)) {
      this.#parts.checks.get(digest)?.owner?.runNow(digest);
      this.#open.delete(digest);
    }
  }

  #isWanted(check: ClusterCheck, { offer }: Runner): boolean {
    const { options, placer } = this.#parts;
    // Under `stop` the operator has said that a second run does harm.
    if (options.terms.policy === "stop") return false;
    const { second_opinion } = readOptions({ second_opinion: commonOptions.second_opinion }, check.spec.instance);
    return second_opinion ?? (onlyReads(check.spec) && !usesPython(offer, placer.pools.requirementOf(check)));
  }

  async #consult(check: ClusterCheck, first: Runner): Promise<Opinion> {
    const { options, placer, checks } = this.#parts;
    const { spec } = check;
    const timeoutMs = options.runRules.timeoutMs(spec);
    const deadlineMs = options.clock.now() + timeoutMs;
    if (!(await this.#takeTurn(timeoutMs))) return { moved: false };
    const second = placer.pools.pickAwayFrom(first, check);
    const verdict = second && (await check.tryOn(second, options.runRules, deadlineMs - options.clock.now()));
    const passed = verdict?.status === 0;
    this.#endTurn(!passed);
    if (second === undefined || verdict === undefined) return { moved: false };
    if (!passed) return { moved: false, alsoFailedOn: second };

    // Only now, or a target that has just recovered would pass for a fault of the first runner.
    const { status = 0, message = "" } = (await check.tryOn(first, options.runRules, timeoutMs + reportMs)) ?? {};
    const isUnchanged = checks.get(spec.digest) === check && check.owner === first;
    // The second runner may have filled up meanwhile, with the first one's other checks.
    const to = placer.pools.isOpen(second) && placer.pools.suits(second, check) ? second : undefined;
    if (status === 0 || !isUnchanged || to === undefined) {
      this.#inVain.restart({}, options.clock.now());
      return { moved: false };
    }
    this.#blames.blame(check, first, to, message);
    return { moved: true };
  }

  #isSpent(): boolean {
    this.#inVain.takeDue(this.#parts.options.clock.now());
    return this.#inVain.size >= (this.#parts.options.maxSecondOpinions ?? 0);
  }

  async #takeTurn(longestMs: number): Promise<boolean> {
    let tell = (_mayAsk: boolean): void => {};
    const turn = new Promise<boolean>((resolve) => {
      tell = resolve;
    });
    this.#waiting.add(tell);
    this.#giveTurns();
    const mayAsk = await waitAtMost(longestMs, turn, this.#parts.options.clock);
    // Its turn may have come in the same moment as its deadline.
    return !this.#waiting.delete(tell) && (mayAsk ?? (await turn));
  }

  #endTurn(wasInVain: boolean): void {
    this.#underWay--;
    if (wasInVain) this.#inVain.restart({}, this.#parts.options.clock.now());
    this.#giveTurns();
  }

  #giveTurns(): void {
    const isSpent = this.#isSpent();
    for (const tell of this.#waiting) {
      if (!isSpent && this.#underWay + this.#inVain.size >= (this.#parts.options.maxSecondOpinions ?? 0)) return;
      this.#waiting.delete(tell);
      if (!isSpent) this.#underWay++;
      tell(!isSpent);
    }
  }
}

function onlyReads({ name, instance }: Check): boolean {
  return readOnlyChecks.has(name) && /^(get|head|options)$/i.test(String(instance.method ?? "get"));
}
