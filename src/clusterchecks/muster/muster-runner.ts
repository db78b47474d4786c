import type { RunReport } from "../../collector/report.js";
import { type Check, checkId } from "../../integration/check.js";
import type { Answer, Batch } from "../../runner/protocol.js";
import { UserError } from "../../runtime/errors.js";
import { waitAtMost } from "../../runtime/waiting.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { DispatchContext, DispatchParts } from "../options.js";
import type { Offer } from "../placement/eligibility.js";
import { Runner, type TrialOptions } from "../runner.js";
import type { Handover, PendingStop } from "./handover.js";

/** Undefined tells the runner that this replica no longer leads. */
export type Respond = (answer: Answer | undefined) => void;

interface Parts extends DispatchContext, Pick<DispatchParts, "quarantine"> {
  readonly handover: Handover;
  /** Returns a number that is new in this term. */
  nextSerial(): number;
}

const longestTrialMs = 120_000;

/** A Muster runner. It is sent orders in the answers to its long polls, and confirms each batch of them. */
export class MusterRunner extends Runner {
  readonly #parts: Parts;
  readonly kind = "muster";
  readonly quietMs: number;
  readonly expiryMs = undefined;
  // These come from its hello.
  offer: Offer = { checkNames: new Set(), reportsResults: true, reachesDatadog: false, node: "", ownNodeOnly: false };
  capacity = 0;
  /** It gives its session when it asks for secrets, so nobody may ask in its name without. */
  showsSession = false;

  // `MusterPolls` keeps these.
  /** Names its process. Empty while it is known only from an earlier leader's records. */
  session = "";
  /** Names its last hello. */
  link = "";
  /** The number of its newest poll. */
  seq = 0;
  /** How many of the session's results have arrived. */
  resultCount = 0;
  /** Answers the poll that the leader is holding. */
  held: Respond | undefined;
  closedAtMs = -Infinity;

  // The orders that it has yet to be sent. `Handover` makes batches of them.
  readonly toStart = new Set<ClusterCheck>();
  /** By digest. */
  readonly toStop = new Map<string, PendingStop>();
  toRunNow: string[] = [];
  toTry: Batch["trials"] = [];
  /** The batch that it was sent and has not confirmed, and the stops in it. */
  batch: Batch | undefined;
  stopping: readonly PendingStop[] = [];
  batchCount = 0;

  /** Ends each trial under way, by its ID. */
  readonly #trials = new Map<number, (report: RunReport | undefined) => void>();

  constructor(id: string, parts: Parts) {
    super(id);
    this.#parts = parts;
    this.quietMs = parts.options.terms.leaseMs / 2;
  }

  start(check: ClusterCheck): void {
    if (check.started) return;
    this.toStart.add(check);
    this.#parts.handover.onOrders(this);
  }

  stop(check: ClusterCheck, digest = check.spec.digest): void {
    this.toStart.delete(check);
    if (check.started) this.#parts.handover.orderStop(this, digest, check);
    check.started = false;
  }

  /** A renumbering keeps the digest, and so changes nothing on the runner. */
  update(check: ClusterCheck, before: Check): void {
    if (before.digest !== check.spec.digest) this.stop(check, before.digest);
    this.start(check);
  }

  detach(lost: boolean): void {
    const { records } = this.#parts;
    // Silence may be a lost node or a broken network, and no check is accused of those.
    if (lost) this.presumeStopped(this.closedAtMs >= this.lastSeenMs);
    this.endLink();
    records.put("runner", this.id, false);
    records.put("away", this.id, false);
    records.save();
  }

  obstacleTo(): string {
    return "";
  }

  idOf({ spec }: ClusterCheck): string {
    return checkId(spec);
  }

  runNow(digest: string): boolean {
    if (!this.toRunNow.includes(digest)) this.toRunNow.push(digest);
    this.#parts.handover.onOrders(this);
    return true;
  }

  async tryCheck(check: Check, { verdictOnly, withinMs = longestTrialMs }: TrialOptions = {}): Promise<RunReport> {
    const { options, handover, nextSerial } = this.#parts;
    const silent = new UserError(`The runner ${this.id} did not answer. Choose another, or look at its log.`);
    if (!this.reachable) throw silent;
    const id = nextSerial();
    const ended = new Promise<RunReport | undefined>((resolve) => this.#trials.set(id, resolve));
    this.toTry = [...this.toTry, { id, check, verdictOnly }];
    handover.onOrders(this);
    const report = await waitAtMost(withinMs, ended, options.clock);
    this.endTrial(id, undefined);
    if (report === undefined) throw silent;
    return report;
  }

  endTrial(id: number, report: RunReport | undefined): void {
    this.toTry = this.toTry.filter((trial) => trial.id !== id);
    this.#trials.get(id)?.(report);
    this.#trials.delete(id);
  }

  /** Tells its held poll to look for a leader, and fails its trials. */
  endLink(): void {
    const { held } = this;
    this.held = undefined;
    held?.(undefined);
    for (const id of this.#trials.keys()) this.endTrial(id, undefined);
  }

  /**
   * Its process has died without naming its last slots. Its checks count as stopped at its last sign of life: a slot
   * before that is not repeated, and one after it is run. Under `stop` a gap is better than a repeat, so they count as
   * running until its lease ended, which is now.
   */
  presumeStopped(crashed: boolean): void {
    const { clock, terms } = this.#parts.options;
    const lastSignAtMs = clock.wall() - (clock.now() - Math.max(this.lastSeenMs, this.closedAtMs));
    const diedAtMs = terms.policy === "stop" ? clock.wall() : lastSignAtMs;
    if (crashed) this.#parts.quarantine.crashed(this, lastSignAtMs);
    this.#parts.handover.reset(this, new Set(), (_digest, check) =>
      check?.runs.lastSlotMs === undefined ? undefined : diedAtMs,
    );
  }
}
