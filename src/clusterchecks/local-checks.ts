import type { RunResult } from "../collector/report.js";
import type { Check, CheckChanges } from "../integration/check.js";
import { hashText } from "../integration/hash.js";
import { canonicalJson } from "../integration/value.js";
import type { Ledger } from "./ledger.js";
import { Past } from "./past.js";
import type { LocalCheck, LocalListing } from "./protocol.js";
import type { DispatchObserver, Placement } from "./view.js";

/** One check that is not dispatched. */
interface Row {
  /** With a digest and an identity that no other runner's check has. */
  check: Check;
  /** The digest by which its owners know it. */
  readonly ownDigest: string;
  /** Who lists it. Only the last one's results count: there are two while a node's runner is replaced. */
  readonly owners: Owner[];
  readonly past: Past;
}

/** A runner, or a part of the leader's own process. */
interface Owner {
  readonly id: string;
  readonly kind: "runner" | "collector" | "leader";
  /** By the digest that the owner knows. */
  readonly listed: Map<string, LocalCheck>;
  /** Those that its present link has yet to list again. */
  unconfirmed: Set<string>;
  /** When it was first missed, by the monotonic clock. */
  goneSinceMs: number | undefined;
  /** It has left, and is not expected back. */
  retired: boolean;
}

/** The checks of a runner that is gone stay UNKNOWN for this long. */
const goneKeptMs = 86_400_000;
/** The pod that replaces a retired runner has this long to take over its checks' states. */
const retiredKeptMs = 120_000;
const standInDigest = "stand-in";

/**
 * The checks that run where they were found: in a runner's own files, on its node's pods, or in the cluster agent.
 * Their owners list them and report their results, so that they have states like any other.
 */
export class LocalChecks {
  readonly #owners = new Map<string, Owner>();
  readonly #rows = new Map<string, Row>();
  #ledger: Ledger | undefined;
  observer: DispatchObserver | undefined;

  /** Of a runner that had checks under an earlier leader, only that is known. One check stands in for them all. */
  beginTerm(ledger: Ledger): void {
    this.#ledger = ledger;
    for (const id of ledger.names("local")) {
      const check = standInFor(id);
      this.#apply(this.#owner(id, "runner"), [{ check, paused: false }], []);
    }
  }

  endTerm(): void {
    this.#ledger = undefined;
    for (const owner of this.#owners.values()) if (owner.kind === "runner") this.forget(owner.id);
  }

  /** A runner has a new link, on which it lists everything again. */
  beginListing(runner: string): void {
    const owner = this.#owners.get(keyOf(runner, "runner"));
    if (owner === undefined) return;
    owner.unconfirmed = new Set(owner.listed.keys());
    owner.retired = false;
  }

  takeListing(id: string, { put, drop, complete }: LocalListing, limit: number, kind: Owner["kind"] = "runner"): void {
    const owner = this.#owner(id, kind);
    const room = limit - owner.listed.size + owner.unconfirmed.size + drop.length;
    const admitted = put.filter(({ check }, index) => index < room || owner.listed.has(check.digest));
    for (const { check } of admitted) owner.unconfirmed.delete(check.digest);
    this.#apply(owner, admitted, complete ? [...drop, ...owner.unconfirmed] : drop);
  }

  takeResult(id: string, digest: string, result: RunResult, kind: Owner["kind"] = "runner"): void {
    const owner = this.#owners.get(keyOf(id, kind));
    const listed = owner?.listed.get(digest);
    const row = owner && listed && this.#rows.get(digestOf(owner, listed.check));
    if (row === undefined || row.owners.at(-1) !== owner) return;
    row.past.record(result);
    this.observer?.result(row.check, result);
  }

  retire(runner: string): void {
    const owner = this.#owners.get(keyOf(runner, "runner"));
    if (owner !== undefined) owner.retired = true;
    this.#ledger?.put("local", runner, false);
  }

  /** Removes a runner's checks, and says whether it had any. */
  forget(runner: string): boolean {
    const owner = this.#owners.get(keyOf(runner, "runner"));
    if (owner !== undefined) this.#apply(owner, [], [...owner.listed.keys()]);
    return owner !== undefined;
  }

  tick(now: number, isPresent: (runner: string) => boolean): void {
    for (const owner of this.#owners.values()) {
      if (owner.kind !== "runner") continue;
      owner.goneSinceMs = isPresent(owner.id) ? undefined : (owner.goneSinceMs ?? now);
      if (now - (owner.goneSinceMs ?? now) >= (owner.retired ? retiredKeptMs : goneKeptMs)) this.forget(owner.id);
    }
  }

  /** Whether the check with this identity belongs to a runner that has yet to list its checks to this leader. */
  awaits(identity: string): boolean {
    const runner = identity.slice(identity.lastIndexOf("|@") + 2);
    return this.#owners.get(keyOf(runner, "runner"))?.listed.has(standInDigest) ?? false;
  }

  get size(): number {
    return this.#rows.size;
  }

  *placements(): Iterable<Placement> {
    for (const row of this.#rows.values()) yield placementOf(row);
  }

  placement(digest: string): Placement | undefined {
    const row = this.#rows.get(digest);
    return row && placementOf(row);
  }

  /** The check as its owner knows it. */
  original(digest: string): (Pick<Owner, "id" | "kind"> & { readonly check: Check }) | undefined {
    const row = this.#rows.get(digest);
    return row && { ...ownerOf(row), check: listedOf(row).check };
  }

  #owner(id: string, kind: Owner["kind"]): Owner {
    const key = keyOf(id, kind);
    const owner = this.#owners.get(key) ?? {
      id,
      kind,
      listed: new Map(),
      unconfirmed: new Set(),
      goneSinceMs: undefined,
      retired: false,
    };
    this.#owners.set(key, owner);
    return owner;
  }

  /** All in one change, since a renumbering can chain or swap identities. */
  #apply(owner: Owner, put: readonly LocalCheck[], drop: readonly string[]): void {
    const [added, removed, replaced]: [Check[], Check[], [Check, Check][]] = [[], [], []];
    const relabel = (row: Row): void => {
      const [before, after] = [row.check, qualified(ownerOf(row), listedOf(row).check)];
      if (before.identity === after.identity) return;
      row.check = after;
      replaced.push([before, after]);
    };
    for (const digest of drop) {
      const listed = owner.listed.get(digest);
      const row = listed && this.#rows.get(digestOf(owner, listed.check));
      owner.listed.delete(digest);
      owner.unconfirmed.delete(digest);
      if (row === undefined) continue;
      row.owners.splice(row.owners.indexOf(owner), 1);
      if (row.owners.length > 0) relabel(row);
      else if (this.#rows.delete(row.check.digest)) removed.push(row.check);
    }
    for (const listed of put) {
      const check = qualified(owner, listed.check);
      const row = this.#rows.get(check.digest) ?? {
        check,
        ownDigest: listed.check.digest,
        owners: [],
        past: new Past(),
      };
      owner.listed.set(listed.check.digest, listed);
      if (row.owners.length === 0) added.push(check);
      if (!row.owners.includes(owner)) row.owners.push(owner);
      this.#rows.set(check.digest, row);

      relabel(row);
    }
    if (owner.listed.size === 0) this.#owners.delete(keyOf(owner.id, owner.kind));
    if (owner.kind === "runner") this.#ledger?.put("local", owner.id, owner.listed.size > 0);
    const changes: CheckChanges = { added, removed, replaced };
    if (added.length + removed.length + replaced.length > 0) this.observer?.checksChanged(changes);
  }
}

function keyOf(id: string, kind: Owner["kind"]): string {
  return `${kind} ${id}`;
}

function ownerOf({ owners }: Row): Owner {
  return owners.at(-1) as Owner;
}

function listedOf(row: Row): LocalCheck {
  return ownerOf(row).listed.get(row.ownDigest) as LocalCheck;
}

/** A file's check is another on each runner that has the file. A container's is the same whoever runs it. */
function digestOf({ id, kind }: Owner, { digest, serviceId }: Check): string {
  return hashText(`${kind} ${kind === "runner" && serviceId === "" ? id : ""} ${digest}`);
}

function qualified(owner: Owner, check: Check): Check {
  const digest = digestOf(owner, check);
  if (owner.kind !== "runner") return { ...check, digest };
  const serviceId = check.serviceId || `runner://${owner.id}`;
  return { ...check, digest, identity: `${check.identity}|@${owner.id}`, serviceId };
}

function placementOf(row: Row): Placement {
  const { check, past } = row;
  const { id, kind, goneSinceMs, retired } = ownerOf(row);
  const { paused } = listedOf(row);
  const gone = `Only ${id} can run it, and that runner is gone. Start it, or end its checks with "muster clusterchecks drain ${id}".`;
  return {
    check,
    runner: id,
    local: true,
    waiting: goneSinceMs !== undefined ? gone : paused ? "Its pod is not ready." : "",
    reports: kind !== "leader" && !paused && !retired,
    isolated: false,
    overdue: false,
    cost: undefined,
    lastResult: past.result,
    history: past.history,
    lastMove: undefined,
  };
}

function standInFor(runner: string): Check {
  const instance = { name: `the checks that ${runner} found itself` };
  return leaderCheck("local_checks", instance, { digest: standInDigest });
}

/** A check that the leader makes up. Its identity comes from its name and its service. */
export function leaderCheck(name: string, instance: Check["instance"], fields: Partial<Check> = {}): Check {
  const identity = `muster|${name}|${fields.serviceId ?? ""}|0|${instance.name}`;
  const plain = { provider: "muster", source: "muster", serviceId: "", nodeName: "", adIdentifiers: [], tenant: "" };
  const digest = hashText(canonicalJson([identity, instance, fields.source ?? "", fields.tenant ?? ""]));
  return { digest, identity, name, instance, initConfig: null, ...plain, ...fields };
}
