import { randomBytes } from "node:crypto";
import type { Check } from "../integration/check.js";
import type { Downtime } from "./downtimes/downtime.js";
import { type Channel, type ProblemRef, toldNothing } from "./notices/channel.js";
import type { EndpointGroup } from "./notices/endpoint-groups.js";
import { healthy, type State } from "./state.js";
import type { Subject } from "./subject.js";
import type { ThresholdWindows } from "./windows.js";

export interface Acknowledgement {
  readonly author: string;
  readonly comment: string;
  /** It ends only at OK, not at every change of state. */
  readonly sticky: boolean;
  readonly atMs: number;
}

const eventTimes = ["seenMs", "attemptMs", "staleMs", "askedMs", "unattendedMs"] as const;

/**
 * Everything that alerting knows of one check: its state, its problem, and what each reaction has been told. To keep
 * the store small, a check that has simply been OK for a while has no `Alert` at all.
 */
export class Alert {
  /** The key of its record. The identity cannot serve, since it changes when an unnamed instance is inserted above. */
  readonly key: string;
  identity: string;
  digest: string;
  state: State = healthy;
  output = "";
  /** Lasts from the first failure until every reaction has heard of the recovery. */
  problem: ProblemRef | undefined;
  acknowledgement: Acknowledgement | undefined;
  downtimes: readonly Downtime[] = [];
  subject: Subject | undefined;
  /** Set while it shares its notices with other endpoints of its Service. */
  group: EndpointGroup | undefined;
  /** Since when its hard problem has been neither acknowledged nor silenced, or 0. Escalations count from this. */
  unattendedMs = 0;
  /** By the reaction's name. */
  readonly channels = new Map<string, Channel>();
  /** When the latest run started, by its runner's clock. */
  startedMs = 0;
  /** When the latest result arrived, or a passive check was first seen. */
  seenMs = 0;
  /** When the latest failure counted as an attempt. */
  attemptMs = 0;
  /** When a passive check was last found stale. */
  staleMs = 0;
  /** The problem is a breach of a threshold. */
  breached = false;

  // The rest is not stored.

  /** Undefined once the check is gone, or until a new leader finds it. */
  check: Check | undefined;
  /** When `check` became undefined, on the monotonic clock. */
  detachedAtMs = 0;
  /** It was restored from a record, and this leader has not seen its check yet. */
  awaitsCheck = false;
  windows: ThresholdWindows | undefined;
  /** An earlier leader saw the breach, so this one must refill the threshold's window before it can call it over. */
  inheritedBreach = false;
  /** When the engine last asked the runner for a retry. */
  askedMs = 0;
  /** The identity and digest in its record. Undefined when it has none. */
  recordedAs: string | undefined;
  /** A notice of its group has changed it since it was stored. Its next review stores it. */
  isChangedByGroup = false;
  timer: { readonly atMs: number; readonly cancel: () => void } | undefined;

  constructor({ identity, digest }: Pick<Check, "identity" | "digest">, key = newId()) {
    this.key = key;
    this.identity = identity;
    this.digest = digest;
  }

  /** Another alert has taken over its check (see `mergeLate`), and this one only waits to close its problem. */
  get isSuperseded(): boolean {
    return this.digest === "";
  }

  /** Some reaction has been told of a problem, and not yet of its recovery. */
  get isPaged(): boolean {
    for (const { told } of this.channels.values()) if (told.open !== 0) return true;
    return false;
  }

  get hasUnfinishedNotices(): boolean {
    for (const { told, queue } of this.channels.values()) if (told.flapping || queue.length > 0) return true;
    return this.isPaged;
  }

  /** Makes it if this reaction has none yet. */
  channelOf(reaction: string): Channel {
    const channel = this.channels.get(reaction) ?? {
      told: toldNothing,
      serial: 0,
      queue: [],
      failures: 0,
      last: undefined,
    };
    this.channels.set(reaction, channel);
    return channel;
  }

  /**
   * After the clock is set back, past events lie in the future and would delay what counts from them. This moves them
   * to now.
   */
  clampTimes(nowMs: number): void {
    for (const key of eventTimes) if (this[key] > nowMs) this[key] = nowMs;
    const { sinceMs, changedMs } = this.state;
    if (changedMs > nowMs) this.state = { ...this.state, sinceMs: Math.min(sinceMs, nowMs), changedMs: nowMs };
    for (const channel of this.channels.values()) {
      if (channel.told.firedMs > nowMs) channel.told = { ...channel.told, firedMs: nowMs };
    }
  }
}

export function newId(): string {
  return randomBytes(6).toString("hex");
}
