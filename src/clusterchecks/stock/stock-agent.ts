import type { RunReport } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import { patchCheck } from "../../runner/patch.js";
import { UserError } from "../../runtime/errors.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { DispatchParts, StockPod } from "../options.js";
import type { Offer } from "../placement/eligibility.js";
import { storedKey } from "../records/records.js";
import { Runner } from "../runner.js";
import { stockCheckId } from "./check-id.js";
import { ConfigList } from "./list.js";

interface Parts extends Pick<DispatchParts, "options" | "placer"> {
  /** The checks that have left a list and joined no other, by digest. `StockAgents` releases their secrets. */
  readonly dropped: Map<string, Check>;
  /** The Agent has joined or gone, or its stored list no longer names its checks. */
  storeSoon(agent: StockAgent): void;
}

/** A stock Agent polls every 10 s. One that has missed a poll keeps its checks until it expires, but gets no more. */
const shortestQuietMs = 15_000;

/** A stock Datadog Agent. It fetches its whole list whenever that has changed, and reports nothing. */
export class StockAgent extends Runner {
  readonly #parts: Parts;
  readonly kind = "stock";
  offer: Offer;
  readonly capacity: number;
  readonly quietMs: number;
  readonly expiryMs: number;
  /** Its checks, except those whose secrets have yet to be resolved. */
  readonly list: ConfigList;
  /** The hash of its list as restored from an earlier leader's records, or undefined if it joined in this term. */
  restoredHash: number | undefined;
  /** This leader has accepted a `last_change` from it, and so may tell it to drop checks. */
  accepted = false;
  /** Where its stats are served, or empty. */
  address = "";
  /** The digests of the upstream's checks that it got from an earlier leader, and whose options this one has yet to read. */
  readonly #awaited = new Set<string>();

  // `Departures` goes by these.
  /** The ID of the connection of its last heartbeat, or empty. */
  connection = "";
  /** When it closed that connection. */
  hungUpAtMs: number | undefined;
  pod: StockPod | undefined;
  isStopping = false;

  /** A node Agent has its node's name, and fetches only the checks of that node's pods. */
  constructor(id: string, isNodeAgent: boolean, parts: Parts) {
    super(id);
    const { capacity, stockExpiryMs, terms } = parts.options;
    this.#parts = parts;
    this.offer = { reportsResults: false, reachesDatadog: true, node: isNodeAgent ? id : "", ownNodeOnly: isNodeAgent };
    this.capacity = capacity;
    this.quietMs = Math.max(shortestQuietMs, stockExpiryMs / 2);
    this.expiryMs = stockExpiryMs;
    this.list = new ConfigList(this.offer.node, terms.tags);
  }

  override get isWilling(): boolean {
    return super.isWilling && !this.isStopping && !this.awaitsUpstream;
  }

  /** Meanwhile it must keep the list that it has, since any that this leader could send would stop those checks. */
  get awaitsUpstream(): boolean {
    return this.#awaited.size > 0;
  }

  awaitOptionsOf({ digest }: Check): void {
    if (this.list.has(digest)) return;
    this.#awaited.add(digest);
    this.#parts.placer.pools.refresh(this);
  }

  /** With no digest, it has restarted, and so has nothing to keep. */
  stopAwaiting(digest?: string): void {
    if (!this.awaitsUpstream) return;
    if (digest === undefined) this.#awaited.clear();
    else this.#awaited.delete(digest);
    this.#parts.placer.pools.refresh(this);
  }

  start(check: ClusterCheck): void {
    if (this.list.has(check.spec.digest)) return;
    check.setHolder(this, this.#parts.options.clock.wall());
    this.relist(check.spec);
    this.#parts.storeSoon(this);
  }

  stop({ spec }: ClusterCheck): void {
    this.#drop(spec);
    this.#parts.storeSoon(this);
  }

  update({ spec }: ClusterCheck, before: Check): void {
    this.#drop(before);
    this.relist(spec);
    if (storedKey(spec) !== storedKey(before)) this.#parts.storeSoon(this);
  }

  detach(): void {
    this.dropAll();
    this.#parts.storeSoon(this);
  }

  obstacleTo(check: ClusterCheck): string {
    if (this.list.has(check.spec.digest) || this.#awaited.has(check.spec.digest)) return "";
    if (this.#parts.placer.pools.requirementOf(check).fromUpstream) {
      return 'This leader has yet to read its options from the Datadog Cluster Agent. "muster status" shows any failure.';
    }
    return `Its secrets must be resolved for the stock Agent ${this.id}. "muster configcheck" shows any failure.`;
  }

  idOf({ spec }: ClusterCheck): string {
    const served = this.list.served(spec.digest);
    return stockCheckId(served ?? patchCheck(spec, this.#parts.options.terms.tags, this.offer.node));
  }

  runNow(): boolean {
    return false;
  }

  async tryCheck(): Promise<RunReport> {
    throw new UserError(`${this.id} is a stock Agent, which cannot try a check. Choose a Muster runner.`);
  }

  /** Lists the check with the present values of its secrets, or leaves it off while they have none. */
  relist(spec: Check): void {
    const { stockSecrets } = this.#parts.options;
    const resolved = stockSecrets === undefined ? spec : stockSecrets.reveal(spec);
    this.#parts.dropped.delete(spec.digest);
    this.list.delete(spec.digest);
    if (resolved === undefined) return;
    this.list.add(spec, resolved);
    this.stopAwaiting(spec.digest);
  }

  dropAll(): void {
    for (const { spec } of this.checks) this.#drop(spec);
  }

  #drop(spec: Check): void {
    this.list.delete(spec.digest);
    this.#parts.dropped.set(spec.digest, spec);
    this.stopAwaiting(spec.digest);
  }
}
