import { randomBytes } from "node:crypto";
import * as v from "valibot";
import { shorten } from "../collector/result.js";
import { type Check, instanceName } from "../integration/check.js";
import { parseServiceId } from "../integration/origin.js";
import { scrubUrls } from "../integration/scrub.js";
import { isList } from "../integration/value.js";
import type { Channel, ProblemRef } from "./channel.js";
import type { Downtime } from "./downtime.js";
import { healthy, type State } from "./state.js";
import type { Windows } from "./windows.js";

/** How notices name a check. It stays as it is while any reaction has unfinished business, whatever is edited. */
export interface Subject {
  readonly name: string;
  readonly check: string;
  readonly identity: string;
  readonly source: string;
  readonly service: string;
  readonly tags: readonly string[];
}

export interface Acknowledgement {
  readonly author: string;
  readonly comment: string;
  /** It ends only at OK, not at every change of state. */
  readonly sticky: boolean;
  readonly atMs: number;
}

const eventTimes = ["seenMs", "attemptMs", "staleMs", "askedMs"] as const;

/** All that alerting knows of one check. A plain check that has been OK for a while has none. */
export class Entry {
  /** Names its record. It is not the identity, which a renumbering changes. */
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
  /** Since when `check` has been undefined, by the monotonic clock. */
  lostMs = 0;
  /** It comes from a record, and this leader has yet to see its check. */
  unseen = false;
  windows: Windows | undefined;
  /** An earlier leader saw the breach, in samples that this one lacks. */
  inheritedBreach = false;
  /** When a run was last asked for. */
  askedMs = 0;
  /** The identity and digest in its record. Undefined when it has none. */
  recordedAs: string | undefined;
  timer: { readonly atMs: number; readonly cancel: () => void } | undefined;

  constructor({ identity, digest }: Pick<Check, "identity" | "digest">, key = newId()) {
    this.key = key;
    this.identity = identity;
    this.digest = digest;
  }

  /** Another entry has taken its check over, and all that is left to it is to close its problem. */
  get isSuperseded(): boolean {
    return this.digest === "";
  }

  /** Some reaction waits for a recovery. */
  get isPaged(): boolean {
    for (const { told } of this.channels.values()) if (told.open !== 0) return true;
    return false;
  }

  get hasUnfinishedNotices(): boolean {
    for (const { told, queue } of this.channels.values()) if (told.flapping || queue.length > 0) return true;
    return this.isPaged;
  }

  /** A past event lies in the future once the clock is set back, and what counts from it would wait that much longer. */
  capTimes(nowMs: number): void {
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

/** The instance's name, else the check's. */
export function nameOf(check: Check): string {
  return instanceName(check.instance) || check.name;
}

/**
 * The name of a host, a runner or a node, or `namespace/name` of a Service or a pod; for an endpoint with its address
 * after that. Empty for a check that belongs to no service.
 */
export function serviceOf({ serviceId }: Check): string {
  const { kind, path, owner } = parseServiceId(serviceId);
  return kind === "container" ? owner : path;
}

/** The same, but an endpoint's check belongs to its Service. */
export function homeOf({ serviceId }: Check): string {
  return parseServiceId(serviceId).owner;
}

/** Any tag that a receiver would take for the namespace, once it has made a label of the key. */
const namespaceTag = /^\s*(kube(rnetes)?[\W_]*)?namespace\s*:/i;

/** Receivers route by the namespace, so a tenant has no say in that tag. The true one comes first, and is never cut. */
function tagsOf(check: Check): string[] {
  const { tags } = check.instance;
  const texts = isList(tags) ? tags.filter((tag) => typeof tag !== "object").map(String) : [];
  // A pod's annotations add tags to the operator's templates too.
  const service = parseServiceId(check.serviceId);
  const namespace = check.tenant || (service.kind === "container" ? service.namespace : undefined);
  if (namespace === undefined) return texts;
  const own = `kube_namespace:${namespace}`;
  return [
    own,
    ...texts.filter((tag) => tag !== own && (!namespaceTag.test(tag) || tag.replace(namespaceTag, "") === namespace)),
  ];
}

/** Long text is cut, so that no instance can outgrow a record. */
export function subjectOf(check: Check): Subject {
  return {
    name: shorten(nameOf(check), 200),
    check: shorten(check.name, 200),
    identity: shorten(check.identity, 1000),
    source: shorten(check.source, 500),
    service: shorten(serviceOf(check), 500),
    tags: tagsOf(check)
      .slice(0, 50)
      .map((tag) => shorten(scrubUrls(tag), 200)),
  };
}

export const recordFormat = 1;
/** Keeps the records of a storm small. */
const storedOutputLength = 300;

export function encodeEntry(entry: Entry): string {
  const { identity, digest, state, problem, acknowledgement, downtimes, subject } = entry;
  const { startedMs, seenMs, attemptMs, staleMs, breached } = entry;
  const output = shorten(entry.output, storedOutputLength);
  const channels = [...entry.channels].map(([name, { told, serial, queue }]) => ({
    name,
    told,
    serial,
    queue: queue.map((notice) => ({ ...notice, output: shorten(notice.output, storedOutputLength) })),
  }));
  const times = { startedMs, seenMs, attemptMs, staleMs };
  const silences = { acknowledgement, downtimes };
  return JSON.stringify({
    identity,
    digest,
    state,
    output,
    breached,
    problem,
    subject,
    channels,
    ...silences,
    ...times,
  });
}

const [text, number, boolean] = [v.string(), v.number(), v.boolean()];
const status = v.picklist([0, 1, 2, 3]);
const problemSchema = v.optional(v.object({ id: text, sinceMs: number }));
const signed = { author: text, comment: text };
const noticeSchema = v.object({
  serial: number,
  type: v.picklist(["problem", "reminder", "recovery", "flapping_start", "flapping_stop"]),
  status,
  previous: status,
  output: text,
  atMs: number,
  problem: problemSchema,
  checkRemoved: boolean,
});
const recordSchema = v.object({
  identity: text,
  digest: text,
  state: v.object({
    status,
    hard: boolean,
    attempt: number,
    streak: number,
    sinceMs: number,
    changedMs: number,
    history: v.pipe(text, v.length(healthy.history.length)),
    flapping: boolean,
  }),
  output: text,
  problem: problemSchema,
  acknowledgement: v.optional(v.object({ ...signed, sticky: boolean, atMs: number })),
  downtimes: v.array(v.object({ ...signed, id: text, startMs: number, endMs: number, flexibleMs: v.optional(number) })),
  subject: v.optional(
    v.object({ name: text, check: text, identity: text, source: text, service: text, tags: v.array(text) }),
  ),
  channels: v.array(
    v.object({
      name: text,
      told: v.object({ open: status, heard: status, flapping: boolean, firedMs: number }),
      serial: number,
      queue: v.array(noticeSchema),
    }),
  ),
  startedMs: number,
  seenMs: number,
  attemptMs: number,
  staleMs: number,
  breached: boolean,
});

/** Throws for a damaged record. */
export function decodeEntry(key: string, record: string): Entry {
  const { channels, ...fields } = v.parse(recordSchema, JSON.parse(record));
  const entry = Object.assign(new Entry(fields, key), fields);
  entry.recordedAs = entry.identity + entry.digest;
  entry.unseen = true;
  entry.inheritedBreach = entry.breached;
  for (const { name, ...stored } of channels) entry.channels.set(name, { ...stored, failures: 0, last: undefined });
  return entry;
}
