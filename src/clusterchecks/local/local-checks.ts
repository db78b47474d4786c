import type { RunResult } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import { hashText } from "../../integration/hash.js";
import type { LocalCheck, LocalListing } from "../../runner/poll-schema.js";
import { RunHistory } from "../cluster-check.js";
import type { Store } from "../records/store.js";
import { unplaced } from "../status/describe.js";
import { runsToKeep } from "../status/recent-runs.js";
import type { DispatchObserver, Placement } from "../view.js";
import { placeholderDigest, readOwners, writeOwner } from "./local-records.js";

/** A runner, the cluster agent's own collector, or the leader with the checks that it works out itself. */
export type OwnerKind = "runner" | "collector" | "leader";

interface Owner {
  readonly id: string;
  readonly kind: OwnerKind;
  /** The node whose pods it watches, or empty. That node's next runner takes its checks over, under whatever name. */
  readonly node: string;
  /** By the digest that the owner knows. */
  readonly listed: Map<string, LocalCheck>;
  /** The digests that it listed before its last hello, and has yet to list again. */
  unconfirmed: Set<string>;
  isComplete: boolean;
  /** When it was first missed, by the monotonic clock. */
  goneSinceMs: number | undefined;
  /** False for a pod that its controller replaces, or that has left a node in order. */
  isExpectedBack: boolean;
}

/** One check that is not dispatched. */
interface TrackedCheck {
  /** With its owner's node or name mixed into its digest and identity. */
  check: Check;
  /** The digest by which its owners know it. */
  readonly ownDigest: string;
  /** Who lists it. There are two while a node's runner is replaced. */
  readonly owners: Owner[];
  readonly runs: RunHistory;
}

/** The checks of a runner that is expected back stay UNKNOWN for this long. */
const expectedKeptMs = 86_400_000;
/** The pod that replaces any other has this long to take over its checks' states. */
const replacedKeptMs = 120_000;
const mostChecksPerOwner = 250_000;

/**
 * The checks that run where they were found: in a runner's own files, on its node's pods, or in the cluster agent.
 * Their owners list them and report their results, so that they have states like any other.
 */
export class LocalChecks {
  readonly #owners = new Map<string, Owner>();
  readonly #checks = new Map<string, TrackedCheck>();
  #store: Store | undefined;
  observer: DispatchObserver | undefined;

  get size(): number {
    return this.#checks.size;
  }

  /**
   * The records say which runners had local checks under the last leader, but not which checks. Until such a runner
   * lists them, one placeholder stands for them all, and turns UNKNOWN if the runner never does.
   */
  beginTerm(store: Store): void {
    this.#store = store;
    for (const { id, node, isExpectedBack, placeholder } of readOwners(store)) {
      const owner = this.#owner(id, "runner", node);
      owner.isExpectedBack = isExpectedBack;
      this.#apply(owner, [{ check: placeholder, paused: false }], []);
    }
  }

  endTerm(): void {
    this.#store = undefined;
    for (const { id, kind } of this.#owners.values()) if (kind === "runner") this.forget(id);
  }

  /** A runner has said hello, and will list all its checks again. */
  beginListing(runner: string): void {
    const owner = this.#owners.get(keyOf(runner, "runner"));
    if (owner === undefined) return;
    owner.unconfirmed = new Set(owner.listed.keys());
    owner.goneSinceMs = undefined;
  }

  takeListing(id: string, listing: LocalListing, kind: OwnerKind = "runner"): void {
    const { put, drop, complete, node = "", isPod = false } = listing;
    if (this.#owners.get(keyOf(id, kind))?.node !== node) this.forget(id, kind);
    const owner = this.#owner(id, kind, node);
    owner.isComplete ||= complete;
    owner.isExpectedBack = node !== "" || !isPod;
    for (const { check } of put) owner.unconfirmed.delete(check.digest);
    const admitted = owner.listed.size - owner.unconfirmed.size < mostChecksPerOwner ? put : [];
    this.#apply(owner, admitted, complete ? [...drop, ...owner.unconfirmed] : drop);
  }

  takeResult(id: string, digest: string, result: RunResult, kind: OwnerKind = "runner"): void {
    const owner = this.#owners.get(keyOf(id, kind));
    const tracked = owner && this.#checks.get(digestOf(owner, digest));
    if (tracked === undefined || ownerOf(tracked) !== owner) return;
    tracked.runs.record(result, runsToKeep(this.#checks.size));
    this.observer?.result(tracked.check, result);
  }

  /** A runner in a pod has said goodbye, and will not come back under its name. */
  retire(runner: string): void {
    const owner = this.#owners.get(keyOf(runner, "runner"));
    if (owner === undefined) return;
    owner.isExpectedBack = false;
    this.#record(owner);
  }

  /** Removes an owner's checks, and says whether it had any. */
  forget(id: string, kind: OwnerKind = "runner"): boolean {
    const owner = this.#owners.get(keyOf(id, kind));
    const digests = [...(owner?.listed.keys() ?? [])];
    if (owner !== undefined) this.#apply(owner, [], digests);
    this.#owners.delete(keyOf(id, kind));
    return digests.length > 0;
  }

  tick(now: number, isPresent: (runner: string) => boolean): void {
    const [gone, served]: [Owner[], Set<string>] = [[], new Set()];
    for (const owner of this.#owners.values()) {
      if (owner.kind !== "runner") continue;
      owner.goneSinceMs = isPresent(owner.id) ? undefined : (owner.goneSinceMs ?? now);
      if (owner.goneSinceMs !== undefined) gone.push(owner);
      else if (owner.isComplete && owner.node !== "") served.add(owner.node);
    }
    for (const { id, node, listed, goneSinceMs = now, isExpectedBack } of gone) {
      const keptMs = isExpectedBack ? expectedKeptMs : replacedKeptMs;
      if (listed.size === 0 || served.has(node) || now - goneSinceMs >= keptMs) this.forget(id);
    }
  }

  /** The runners that are gone from a node, with that node. */
  goneFromNodes(): { readonly id: string; readonly node: string }[] {
    return [...this.#owners.values()].filter(({ node, goneSinceMs }) => node !== "" && goneSinceMs !== undefined);
  }

  /** Whether the check with this identity belongs to a place whose checks nobody has listed to this leader yet. */
  awaits(identity: string): boolean {
    const at = identity.lastIndexOf("|@");
    return at >= 0 && this.#checks.has(hashText(`runner ${identity.slice(at + 2)} ${placeholderDigest}`));
  }

  *placements(): Iterable<Placement> {
    for (const tracked of this.#checks.values()) yield placementOf(tracked);
  }

  placement(digest: string): Placement | undefined {
    const tracked = this.#checks.get(digest);
    return tracked && placementOf(tracked);
  }

  /** The check as its owner knows it. */
  original(digest: string): { readonly id: string; readonly kind: OwnerKind; readonly check: Check } | undefined {
    const tracked = this.#checks.get(digest);
    return tracked && { ...ownerOf(tracked), check: listedOf(tracked).check };
  }

  #owner(id: string, kind: OwnerKind, node: string): Owner {
    const known = this.#owners.get(keyOf(id, kind));
    if (known !== undefined) return known;
    const fresh = { listed: new Map(), unconfirmed: new Set<string>(), isComplete: false, goneSinceMs: undefined };
    const owner = { id, kind, node, ...fresh, isExpectedBack: true };
    this.#owners.set(keyOf(id, kind), owner);
    return owner;
  }

  /** All in one change, since a renumbering can chain or swap identities. */
  #apply(owner: Owner, put: readonly LocalCheck[], drop: readonly string[]): void {
    const [added, removed, replaced]: [Check[], Check[], [Check, Check][]] = [[], [], []];
    for (const digest of drop) {
      owner.unconfirmed.delete(digest);
      const tracked = owner.listed.delete(digest) ? this.#checks.get(digestOf(owner, digest)) : undefined;
      tracked?.owners.splice(tracked.owners.indexOf(owner), 1);
      if (tracked?.owners.length === 0 && this.#checks.delete(tracked.check.digest)) removed.push(tracked.check);
    }
    for (const listed of put) {
      const [ownDigest, check] = [listed.check.digest, qualified(owner, listed.check)];
      const tracked = this.#checks.get(check.digest) ?? { check, ownDigest, owners: [], runs: new RunHistory() };
      if (tracked.owners.length === 0) added.push(check);
      else if (tracked.check.identity !== check.identity) {
        replaced.push([tracked.check, check]);
        tracked.check = check;
      }
      if (!tracked.owners.includes(owner)) tracked.owners.push(owner);
      owner.listed.set(ownDigest, listed);
      this.#checks.set(check.digest, tracked);
    }
    this.#record(owner);
    if (added.length + removed.length + replaced.length > 0) this.observer?.checksChanged({ added, removed, replaced });
  }

  #record(owner: Owner): void {
    if (owner.kind !== "runner" || this.#store === undefined) return;
    const checks = Array.from(owner.listed.values(), ({ check }) => check);
    writeOwner(this.#store, owner, checks);
  }
}

function keyOf(id: string, kind: OwnerKind): string {
  return `${kind} ${id}`;
}

/** The newest owner that is present, or else the newest. */
function ownerOf({ owners }: TrackedCheck): Owner {
  return owners.findLast(({ goneSinceMs }) => goneSinceMs === undefined) ?? (owners.at(-1) as Owner);
}

function listedOf(tracked: TrackedCheck): LocalCheck {
  return ownerOf(tracked).listed.get(tracked.ownDigest) as LocalCheck;
}

/** Two runners with the same file run two checks, so the digest includes the runner's node, or else its name. */
function digestOf({ id, kind, node }: Owner, digest: string): string {
  return hashText(`${kind} ${kind === "runner" ? node || id : ""} ${digest}`);
}

function qualified(owner: Owner, check: Check): Check {
  const [digest, place] = [digestOf(owner, check.digest), owner.node || owner.id];
  if (owner.kind !== "runner") return { ...check, digest };
  const serviceId = check.serviceId || `runner://${place}`;
  return { ...check, digest, identity: `${check.identity}|@${place}`, serviceId };
}

function placementOf(tracked: TrackedCheck): Placement {
  const { check, runs } = tracked;
  const { id, kind, goneSinceMs, isExpectedBack } = ownerOf(tracked);
  const { paused } = listedOf(tracked);
  const isGone = goneSinceMs !== undefined;
  const gone = `Only ${id} can run it, and that runner is gone. Start it, or end its checks with "muster clusterchecks drain ${id}".`;
  return {
    ...unplaced(check, ""),
    runner: id,
    local: paused ? "paused" : "running",
    waiting: isGone ? gone : paused ? "Its pod is not ready." : "",
    reports: kind !== "leader" && !paused && (!isGone || isExpectedBack),
    lastResult: runs.result,
    history: runs.statuses,
    recent: runs.recent,
  };
}
