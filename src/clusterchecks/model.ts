import { type Check, instanceName, intervalMs } from "../integration/check.js";
import { hashText } from "../integration/hash.js";
import type { Answer, Batch } from "../runner/protocol.js";
import type { Offer, Requirement } from "./placement/eligibility.js";
import type { HeapNode } from "./placement/heap.js";
import { RunHistory } from "./run-history.js";
import type { ConfigList } from "./stock/list.js";
import type { Move } from "./view.js";

// The leader's records for one term. The parts of the dispatcher share them, and each field names its one writer.

/** One check. There may be hundreds of thousands, so what only some of them need hangs off it. */
export class Entry {
  // Board
  check: Check;
  /** Where it should run. */
  owner: Runner | undefined;
  /** What it adds to its owner's `weight`. It changes only when balancing, so noise moves nothing. */
  weight: number;
  /** A runner that has not reported to this leader yet may be running it. */
  inherited: boolean;
  isolated = false;
  /** Shared with the checks that moved at the same time. */
  move: Omit<Move, "checkId"> | undefined;
  // Pools
  requirement: Requirement | undefined;
  // Handover
  /** Its owner, a Muster runner, has been told to run it. */
  live = false;
  /** The stops of it, or of its earlier versions, that are not confirmed yet. */
  releases: Release[] | undefined;
  /** The runner that was last told to run it, or that may go on running it. Its results count. */
  holder: Runner | undefined;
  /** Where the holder's results begin to count. Undefined when all of them do. */
  takeover: Takeover | undefined;

  past: RunHistory | undefined;

  constructor(check: Check, weight: number, inherited: boolean) {
    this.check = check;
    this.weight = weight;
    this.inherited = inherited;
  }

  /** Run time over interval. */
  get cost(): number | undefined {
    return this.past?.runMs === undefined ? undefined : this.past.runMs / intervalMs(this.check);
  }

  /** Notes that the slots up to this time need no run. */
  ranUntil(slotMs: number | null | undefined): void {
    if (slotMs === null || slotMs === undefined) return;
    this.past ??= new RunHistory();
    this.past.lastSlotMs = Math.max(this.past.lastSlotMs ?? slotMs, slotMs);
  }
}

/** The moment at which a check changed hands. */
export interface Takeover {
  /** The holder before. Its runs that began by `wallMs` count, since a run under way finishes there. */
  readonly from: Runner | undefined;
  readonly slotMs: number;
  readonly wallMs: number;
}

/** A runner may still be running this digest, and must confirm that it has stopped. */
export interface Release {
  readonly digest: string;
  readonly runner: MusterRunner;
  /** The check that goes on from its last slot. */
  readonly heir: Entry | undefined;
}

abstract class AnyRunner {
  readonly id: string;
  // Roster
  node = "";
  capacity = 0;
  lastSeenMs = 0;
  /** It is expected to pick up new work promptly. */
  reachable = false;
  draining = false;
  // Board
  readonly entries = new Set<Entry>();
  weight = 0;
  /** The sum of its checks' costs. */
  load = 0;
  /** How many of its checks are isolated. With any, it takes others only when no one else can. */
  isolated = 0;
  // Pools
  pool: Pool | undefined;
  seat: HeapNode<Runner> | undefined;
  /** Whether it could take another check when `Pools` last looked. */
  open = false;

  constructor(id: string) {
    this.id = id;
  }
}

/** The runners that can run the same checks. */
export interface Pool extends Offer {
  readonly key: string;
}

/** Undefined tells the runner that this replica no longer leads. */
export type Respond = (answer: Answer | undefined) => void;

export class MusterRunner extends AnyRunner {
  readonly kind = "muster";
  // Roster
  /** A later leader will know to wait for it. */
  recorded = false;
  closedAtMs = -Infinity;
  /** An earlier leader had taken it for lost, or never knew it, so others may have run what it holds. */
  wasAway = false;
  /** One of its outputs sends to Datadog. */
  reachesDatadog = false;
  /** It gives its session when it asks for secrets, so nobody may ask in its name without. */
  showsSession = false;
  // Links
  /** Empty while it is known only from an earlier leader's records. */
  session = "";
  link = "";
  seq = 0;
  results = 0;
  held: Respond | undefined;
  // Handover
  readonly toStart = new Set<Entry>();
  /** The stops that have yet to be sent, by digest, and those of `batch`. */
  readonly releases = new Map<string, Release>();
  stopping: readonly Release[] = [];
  runNow: string[] = [];
  trials: Batch["trials"][number][] = [];
  /** Sent, and not yet confirmed. */
  batch: Batch | undefined;
  batches = 0;
}

export class StockAgent extends AnyRunner {
  /** A `node` Agent only fetches the pod-backed checks of the node that `id` names. */
  readonly kind: "stock" | "node";
  // Roster
  /** An earlier leader stored its list. */
  restored = false;
  /** Where its stats are served, or empty. */
  address = "";
  // StockLists
  list: ConfigList | undefined;

  constructor(id: string, kind: "stock" | "node") {
    super(id);
    this.kind = kind;
  }
}

export type Runner = MusterRunner | StockAgent;

export const storedKeyLength = 12;

/** What stored records call a check. Editing a named instance keeps it, and so does renumbering an unnamed one. */
export function storedKey(check: Check): string {
  const hash = instanceName(check.instance) === "" ? check.digest : hashText(check.identity);
  return hash.slice(-storedKeyLength);
}
