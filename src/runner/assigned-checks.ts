import type { CheckHost } from "../collector/host.js";
import type { RunResult, Status, StopCause } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import { hashText } from "../integration/hash.js";
import { isAtHome, patchCheck } from "./patch.js";
import { type Batch, graceMs, type Holding, type ResultRow, type Terms } from "./protocol.js";

export interface PlannedCheck {
  /** As the leader sent it, before the patches. */
  readonly check: Check;
  readonly lastSlotMs?: number | undefined;
}

interface Assigned {
  readonly check: Check;
  lastSlotMs: number | undefined;
  status?: Status;
  reported?: ResultRow;
  podTags?: readonly string[] | undefined;
}

/** A hello describes every check, so it quotes only the start of each message. */
const quotedCharacters = 200;
/** The most that all messages together may take of a poll's 32 MiB. In JSON a character takes up to six bytes. */
const quotedBytes = 12 * 2 ** 20;

/** The checks that a runner has from its leader: those that run, and those whose stop the leader has yet to learn. */
export class AssignedChecks {
  readonly #host: Pick<CheckHost, "start" | "stop">;
  readonly #node: string;
  readonly #running = new Map<string, Assigned>();
  readonly #stopped = new Map<string, Assigned>();
  /** Stops that the leader has just learnt of. If it goes before the new owner starts, its successor needs them. */
  readonly #handedOver = new Map<string, { readonly held: Assigned; readonly atMs: number }>();
  #terms: Pick<Terms, "tags" | "tenantPythonChecks"> = { tags: [] };
  /** A stock Agent adds the pod's tags to such a check, so this runner does too. */
  podTagsOf: (check: Check) => readonly string[] | undefined = () => undefined;

  constructor(host: Pick<CheckHost, "start" | "stop">, node: string) {
    this.#host = host;
    this.#node = node;
  }

  get count(): number {
    return this.#running.size;
  }

  get(digest: string): Check | undefined {
    return this.#running.get(digest)?.check;
  }

  /** The check with what the leader's terms add to it. */
  asRun(check: Check, podTags: readonly string[] = []): Check {
    const patched = patchCheck(check, [...this.#terms.tags, ...podTags], this.#node);
    return allowsPython(this.#terms, check) ? { ...patched, allowsPython: true } : patched;
  }

  /** Takes up a plan from disk, without running it. */
  remember(checks: readonly PlannedCheck[]): void {
    for (const { check, lastSlotMs } of checks) this.#stopped.set(check.digest, { check, lastSlotMs });
  }

  /** Runs the remembered plan. Where a crash lost the last slot, it waits for the next rather than repeat one. */
  resume(unknownSlotMs: number): void {
    for (const { check, lastSlotMs } of this.#stopped.values()) this.#start(check, lastSlotMs ?? unknownSlotMs);
    this.#stopped.clear();
  }

  /** Restarts, in the same slots, the checks that the leader's new tags or limits change. */
  setTerms(terms: Terms): void {
    const before = this.#terms;
    const hasSameTags = JSON.stringify(terms.tags) === JSON.stringify(before.tags);
    this.#terms = terms;
    for (const held of this.#running.values()) {
      if (hasSameTags && allowsPython(before, held.check) === allowsPython(terms, held.check)) continue;
      this.#startOnHost(held, this.#host.stop(held.check.digest, "edited"));
    }
  }

  /** Restarts the checks whose pods were found late or relabelled. The check of a pod that has gone keeps its tags. */
  followPodTags(): void {
    for (const held of this.#running.values()) {
      const tags = this.#podTags(held.check);
      if (tags === undefined || tags === held.podTags) continue;
      const isSame = tags.join() === held.podTags?.join();
      held.podTags = tags;
      if (!isSame) this.#startOnHost(held, this.#host.stop(held.check.digest, "edited"));
    }
  }

  carryOut({ stop, removed = [], edited = [], start }: Batch): void {
    this.#stopped.clear();
    for (const digest of removed) this.#stop(digest, "removed");
    for (const digest of edited) this.#stop(digest, "edited");
    for (const digest of stop) this.#stop(digest);
    for (const { check, lastSlotMs, follows = [] } of start) {
      const stoppedAt = [check.digest, ...follows].map((digest) => this.#stopped.get(digest)?.lastSlotMs);
      const slots = [lastSlotMs, ...stoppedAt].filter((slot) => slot !== undefined);
      this.#start(check, slots.length === 0 ? undefined : Math.max(...slots));
    }
  }

  stopAll(): void {
    for (const digest of this.#running.keys()) this.#stop(digest);
  }

  /** The leader has received the last slot of every stopped check. */
  stopsHeard(now: number): void {
    for (const [digest, { atMs }] of this.#handedOver) {
      if (now - atMs < graceMs) break;
      this.#handedOver.delete(digest);
    }
    for (const [digest, { check, lastSlotMs }] of this.#stopped) {
      this.#handedOver.set(digest, { held: { check, lastSlotMs }, atMs: now });
    }
    this.#stopped.clear();
  }

  /** Call it when no leader will need to hear of the stopped checks, as after a goodbye. */
  forgetStopped(): void {
    this.#stopped.clear();
    this.#handedOver.clear();
  }

  stoppedSlots(): [string, number][] | undefined {
    if (this.#stopped.size === 0) return undefined;
    return [...this.#stopped].flatMap(([digest, { lastSlotMs }]) =>
      lastSlotMs === undefined ? [] : [[digest, lastSlotMs]],
    );
  }

  /** Notes a result. Tells whether it is news: a change of status, or a first or a last result here. */
  noteResult(digest: string, { slotMs, status }: RunResult): boolean {
    const held = this.#running.get(digest);
    if (held === undefined) return true;
    held.lastSlotMs = slotMs;
    const changed = held.status !== status;
    held.status = status;
    return changed;
  }

  noteReported(row: ResultRow): void {
    const held = this.#running.get(row[0]);
    if (held !== undefined) held.reported = row;
  }

  /** The checks as a hello lists them. Without `withResults` that is under half the size, and a new leader has no result until the next run. */
  describe(withResults = true): { running: Holding[]; stopped: Holding[] } {
    const earlier = Array.from(this.#handedOver.values(), ({ held }) => held);
    const stopped = [...earlier, ...this.#stopped.values()].filter(({ check }) => !this.#running.has(check.digest));
    const bytesEach = quotedBytes / (this.#running.size + this.#stopped.size);
    const describe = ({ check, lastSlotMs, reported }: Assigned): Holding => {
      const result = withResults && reported !== undefined ? quoted(reported, bytesEach) : null;
      return [check.digest, hashText(check.identity), lastSlotMs ?? null, result];
    };
    return { running: Array.from(this.#running.values(), describe), stopped: stopped.map(describe) };
  }

  /** It leaves out the slots of running checks, which would be stale by the time that the plan is read. */
  plan(withStopped: boolean): PlannedCheck[] {
    const running = Array.from(this.#running.values(), ({ check }) => ({ check }));
    const stopped = Array.from(this.#stopped.values(), ({ check, lastSlotMs }) => ({ check, lastSlotMs }));
    return withStopped ? [...running, ...stopped] : running;
  }

  #start(check: Check, lastSlotMs: number | undefined): void {
    if (this.#running.has(check.digest)) return;
    this.#handedOver.delete(check.digest);
    const held: Assigned = { check, lastSlotMs, podTags: this.#podTags(check) };
    this.#running.set(check.digest, held);
    this.#startOnHost(held, lastSlotMs);
  }

  #podTags(check: Check): readonly string[] | undefined {
    return isAtHome(check, this.#node) ? this.podTagsOf(check) : undefined;
  }

  #startOnHost({ check, podTags = [] }: Assigned, lastSlotMs: number | undefined): void {
    this.#host.start(this.asRun(check, podTags), lastSlotMs);
  }

  #stop(digest: string, cause: StopCause = "moved"): void {
    const held = this.#running.get(digest);
    if (held === undefined) return;
    held.lastSlotMs = this.#host.stop(digest, cause);
    this.#running.delete(digest);
    this.#stopped.set(digest, held);
  }
}

/** A result without its metrics, and with only the start of its message. */
function quoted(
  [digest, slotMs, startedAtMs, durationMs, status, message, failed]: ResultRow,
  bytes: number,
): ResultRow {
  return [digest, slotMs, startedAtMs, durationMs, status, startOf(message, bytes), failed];
}

function startOf(message: string, mostBytes: number): string {
  let start = message.slice(0, quotedCharacters);
  while (start.length * 6 > mostBytes) {
    const bytes = Buffer.byteLength(JSON.stringify(start));
    if (bytes <= mostBytes) break;
    start = start.slice(0, Math.floor((start.length * mostBytes) / bytes));
  }
  // A cut may have split a character.
  return start.length < message.length ? start.replace(/[\ud800-\udbff]$/, "") : start;
}

function allowsPython(
  { tenantPythonChecks = [] }: Pick<Terms, "tenantPythonChecks">,
  { name, tenant }: Check,
): boolean {
  return tenant !== "" && (tenantPythonChecks.includes(name) || tenantPythonChecks.includes("*"));
}
