import { Deadline } from "./deadline.js";

/** A body up to this size takes nothing from the budget, so it never waits. */
export const smallBodyBytes = 32 * 1024;

/** How often the waiting bodies try again, since another body may have become slow enough to be dropped. */
const retryMs = 500;

/**
 * Bounds the memory that response bodies take in one process. When it is used up, it drops a body that is still
 * arriving: the largest and slowest of the namespace that holds the most. Its check requests that body again once there
 * is room. A body that was only paused would keep its memory, so servers that never finish could block all the others.
 */
export class BodyBudget {
  readonly #limitBytes: number;
  readonly #holders = new Set<BodyShare>();
  /** In order of arrival, each with the function that lets it go on. */
  readonly #waiters = new Map<BodyShare, () => void>();
  #heldBytes = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(limitBytes: number) {
    this.#limitBytes = limitBytes;
  }

  /** Raises a share to what it wants, if need be by dropping others. False when this one has to be dropped itself. */
  grant(share: BodyShare): boolean {
    // A body leaves as much free as it takes, so that the large ones never keep a smaller one out.
    const lackingBytes = this.#heldBytes - share.heldBytes + 2 * share.wantedBytes - this.#limitBytes;
    const toDrop = lackingBytes > 0 ? this.#chooseToDrop(share, lackingBytes) : [];
    if (toDrop === undefined) return false;
    for (const other of toDrop) {
      this.#setHeld(other, 0);
      other.drop();
    }
    this.#setHeld(share, share.wantedBytes);
    return true;
  }

  release(share: BodyShare): void {
    this.#setHeld(share, 0);
    this.#admitWaiters();
  }

  /** Resolves once the share holds what it wants. */
  wait(share: BodyShare, signal: AbortSignal): Promise<void> {
    this.#timer ??= setInterval(() => this.#admitWaiters(), retryMs);
    return Deadline.during(signal, (deadline) =>
      deadline.wait<void>((resolve) => {
        this.#waiters.set(share, resolve);
        this.release(share);
        return () => this.#waiters.delete(share);
      }),
    ).finally(() => {
      if (this.#waiters.size > 0) return;
      clearInterval(this.#timer);
      this.#timer = undefined;
    });
  }

  #admitWaiters(): void {
    while (this.#waiters.size > 0) {
      const loads = this.#loads();
      const loadWith = ({ tenant, wantedBytes }: BodyShare): number => (loads.get(tenant) ?? 0) + wantedBytes;
      const next = [...this.#waiters.keys()].reduce((best, share) => (loadWith(share) < loadWith(best) ? share : best));
      if (!this.grant(next)) return;
      this.#waiters.get(next)?.();
      this.#waiters.delete(next);
    }
  }

  /** Undefined when the bodies that may be dropped for `share` hold too little. */
  #chooseToDrop(share: BodyShare, lackingBytes: number): BodyShare[] | undefined {
    const nowMs = performance.now();
    const loads = this.#loads();
    const loadOf = ({ tenant }: BodyShare): number => loads.get(tenant) ?? 0;
    const candidates = [...this.#holders]
      .filter((other) => other.droppable && other !== share)
      .sort((a, b) => loadOf(b) - loadOf(a) || b.cost(nowMs) - a.cost(nowMs));
    const chosen: BodyShare[] = [];
    let freedBytes = 0;
    for (const other of candidates) {
      // Without the factor, bodies of about one size would drop each other, and none would finish.
      const mayDrop =
        other.tenant === share.tenant
          ? !other.searched && other.cost(nowMs) > 2 * share.cost(nowMs)
          : loadOf(other) > loadOf(share) + share.wantedBytes - share.heldBytes;
      if (!mayDrop) continue;
      chosen.push(other);
      loads.set(other.tenant, loadOf(other) - other.heldBytes);
      freedBytes += other.heldBytes;
      if (freedBytes >= lackingBytes) return chosen;
    }
    return undefined;
  }

  /** The bytes that each tenant holds. The operator's first half of the budget does not count against it. */
  #loads(): Map<string, number> {
    const loads = new Map([["", -this.#limitBytes / 2]]);
    for (const { tenant, heldBytes } of this.#holders) loads.set(tenant, (loads.get(tenant) ?? 0) + heldBytes);
    return loads;
  }

  #setHeld(share: BodyShare, bytes: number): void {
    this.#heldBytes += bytes - share.heldBytes;
    share.hold(bytes);
    if (bytes > 0) this.#holders.add(share);
    else this.#holders.delete(share);
  }
}

/** One check's part of the budget, for one body at a time. */
export class BodyShare {
  /** Empty for the operator. */
  readonly tenant: string;
  heldBytes = 0;
  wantedBytes = 0;
  /** The body has arrived, and waits for a search. Its own namespace cannot drop it, or no long search would end. */
  searched = false;
  readonly #budget: BodyBudget;
  /** The deadline of the attempt under way. */
  #deadline: Deadline | undefined;
  #dropped = false;
  /** For how long this body had held memory, over all its attempts, at `#changedAtMs`. */
  #heldForMs = 0;
  #changedAtMs = 0;

  constructor(budget: BodyBudget, tenant: string) {
    this.#budget = budget;
    this.tenant = tenant;
  }

  /** Runs `request`, and again whenever its body was dropped. The body counts until `release`. */
  async receive<T>(signal: AbortSignal, request: (deadline: Deadline) => Promise<T>): Promise<T> {
    for (;;) {
      this.#dropped = false;
      this.searched = false;
      try {
        const result = await Deadline.during(signal, (deadline) => {
          this.#deadline = deadline;
          return request(deadline);
        });
        if (!this.#dropped) return result;
      } catch (error) {
        if (!this.#dropped) throw error;
      } finally {
        this.#deadline = undefined;
      }
      await this.#budget.wait(this, signal);
    }
  }

  /** Asks for room for a body of this size. It throws, which ends the attempt, if the body is dropped. */
  readonly claim = (bytes: number): void => {
    if (!this.#dropped && bytes > Math.max(smallBodyBytes, this.heldBytes)) {
      this.wantedBytes = bytes;
      this.#dropped = !this.#budget.grant(this);
    }
    if (this.#dropped) throw droppedError;
  };

  release(): void {
    if (this.wantedBytes === 0) return;
    this.#budget.release(this);
    this.wantedBytes = 0;
    this.#heldForMs = 0;
  }

  /** A body is not dropped after `receive`, since from then on no slow server can make a check hold it longer. */
  get droppable(): boolean {
    return this.#deadline !== undefined;
  }

  /** Size times seconds held. The first second is not counted, so that among quick bodies only the size decides. */
  cost(nowMs: number): number {
    return this.wantedBytes * Math.max(1, this.#heldFor(nowMs) / 1000);
  }

  hold(bytes: number): void {
    const nowMs = performance.now();
    this.#heldForMs = this.#heldFor(nowMs);
    this.#changedAtMs = nowMs;
    this.heldBytes = bytes;
  }

  drop(): void {
    this.#dropped = true;
    this.#deadline?.end(droppedError);
  }

  #heldFor(nowMs: number): number {
    return this.#heldForMs + (this.heldBytes > 0 ? nowMs - this.#changedAtMs : 0);
  }
}

const droppedError = new Error("The response had to make way for others");
