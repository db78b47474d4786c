import type { RunResult } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import { hashText } from "../../integration/hash.js";
import type { LocalCheck, LocalListing } from "../../runner/protocol.js";
import { RunHistory } from "../cluster-check.js";
import type { Store } from "../records/store.js";
import type { DispatchObserver, Placement } from "../view.js";
import { readPlaces, standInDigest, writePlace } from "./local-records.js";

/** A runner, the cluster agent's own collector, or the leader with the checks that it works out itself. */
export type OwnerKind = "runner" | "collector" | "leader";

interface Owner {
  readonly id: string;
  readonly kind: OwnerKind;
  /** The node whose pods it watches, or empty. That node's next runner takes its checks over, under whatever name. */
  readonly node: string;
  /** By the digest that the owner knows. */
  readonly listed: Map<string, LocalCheck>;
  /** Those that its present link has yet to list again. */
  unconfirmed: Set<string>;
  isComplete: boolean;
  /** When it was first missed, by the monotonic clock. */
  goneSinceMs: number | undefined;
  /** False for a pod that its controller replaces, or that has left a node in order. */
  isExpectedBack: boolean;
}

/** One check that is not dispatched. */
interface Row {
  /** With a digest and an identity that no check of another place has. */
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
  readonly #rows = new Map<string, Row>();
  #store: Store | undefined;
  observer: DispatchObserver | undefined;

  get size(): number {
    return this.#rows.size;
  }

  /** Of a place that had checks under an earlier leader, little else is known. One check stands in for them all. */
  beginTerm(store: Store): void {
    this.#store = store;
    for (const { runner, node, isExpectedBack, standIn } of readPlaces(store)) {
      const owner = this.#owner(runner, "runner", node);
      owner.isExpectedBack = isExpectedBack;
      this.#apply(owner, [{ check: standIn, paused: false }], []);
    }
  }

  endTerm(): void {
    this.#store = undefined;
    for (const { id, kind } of this.#owners.values()) if (kind === "runner") this.forget(id);
  }

  /** A runner has a new link, on which it lists everything again. */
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
    const row = owner && this.#rows.get(digestOf(owner, digest));
    if (row === undefined || ownerOf(row) !== owner) return;
    row.runs.record(result);
    this.observer?.result(row.check, result);
  }

  /** A runner in a pod has shut down in order. */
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
      if (
        listed.size === 0 ||
        served.has(node) ||
        now - goneSinceMs >= (isExpectedBack ? expectedKeptMs : replacedKeptMs)
      )
        this.forget(id);
    }
  }

  /** The runners that are gone from a node, with that node. */
  goneFromNodes(): { readonly id: string; readonly node: string }[] {
    return [...this.#owners.values()].filter(({ node, goneSinceMs }) => node !== "" && goneSinceMs !== undefined);
  }

  /** Whether the check with this identity belongs to a place whose checks nobody has listed to this leader yet. */
  awaits(identity: string): boolean {
    const at = identity.lastIndexOf("|@");
    return at >= 0 && this.#rows.has(hashText(`runner ${identity.slice(at + 2)} ${standInDigest}`));
  }

  *placements(): Iterable<Placement> {
    for (const row of this.#rows.values()) yield placementOf(row);
  }

  placement(digest: string): Placement | undefined {
    const row = this.#rows.get(digest);
    return row && placementOf(row);
  }

  /** The check as its owner knows it. */
  original(digest: string): { readonly id: string; readonly kind: OwnerKind; readonly check: Check } | undefined {
    const row = this.#rows.get(digest);
    return row && { ...ownerOf(row), check: listedOf(row).check };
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
      const row = owner.listed.delete(digest) ? this.#rows.get(digestOf(owner, digest)) : undefined;
      row?.owners.splice(row.owners.indexOf(owner), 1);
      if (row?.owners.length === 0 && this.#rows.delete(row.check.digest)) removed.push(row.check);
    }
    for (const listed of put) {
      const [ownDigest, check] = [listed.check.digest, qualified(owner, listed.check)];
      const row = this.#rows.get(check.digest) ?? { check, ownDigest, owners: [], runs: new RunHistory() };
      if (row.owners.length === 0) added.push(check);
      else if (row.check.identity !== check.identity) {
        replaced.push([row.check, check]);
        row.check = check;
      }
      if (!row.owners.includes(owner)) row.owners.push(owner);
      owner.listed.set(ownDigest, listed);
      this.#rows.set(check.digest, row);
    }
    this.#record(owner);
    if (added.length + removed.length + replaced.length > 0) this.observer?.checksChanged({ added, removed, replaced });
  }

  #record({ id: runner, kind, node, isExpectedBack, listed }: Owner): void {
    if (kind !== "runner" || this.#store === undefined) return;
    const checks = Array.from(listed.values(), ({ check }) => check);
    writePlace(this.#store, { runner, node, isExpectedBack }, checks);
  }
}

function keyOf(id: string, kind: OwnerKind): string {
  return `${kind} ${id}`;
}

/** The newest of those that are there. */
function ownerOf({ owners }: Row): Owner {
  return owners.findLast(({ goneSinceMs }) => goneSinceMs === undefined) ?? (owners.at(-1) as Owner);
}

function listedOf(row: Row): LocalCheck {
  return ownerOf(row).listed.get(row.ownDigest) as LocalCheck;
}

/** Each place that has a file has its own check of it. */
function digestOf({ id, kind, node }: Owner, digest: string): string {
  return hashText(`${kind} ${kind === "runner" ? node || id : ""} ${digest}`);
}

function qualified(owner: Owner, check: Check): Check {
  const [digest, place] = [digestOf(owner, check.digest), owner.node || owner.id];
  if (owner.kind !== "runner") return { ...check, digest };
  return {
    ...check,
    digest,
    identity: `${check.identity}|@${place}`,
    serviceId: check.serviceId || `runner://${place}`,
  };
}

function placementOf(row: Row): Placement {
  const { check, runs } = row;
  const { id, kind, goneSinceMs, isExpectedBack } = ownerOf(row);
  const { paused } = listedOf(row);
  const isGone = goneSinceMs !== undefined;
  const gone = `Only ${id} can run it, and that runner is gone. Start it, or end its checks with "muster clusterchecks drain ${id}".`;
  return {
    check,
    runner: id,
    local: paused ? "paused" : "running",
    waiting: isGone ? gone : paused ? "Its pod is not ready." : "",
    reports: kind !== "leader" && !paused && (!isGone || isExpectedBack),
    isolated: false,
    overdue: false,
    cost: undefined,
    lastResult: runs.result,
    history: runs.statuses,
    lastMove: undefined,
  };
}
