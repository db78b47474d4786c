import type { Check, CheckChanges } from "../integration/check.js";
import { Alert } from "./alert.js";

/**
 * Keeps each alert with its check through edits, changes of identity and changes of leader. An alert whose check is
 * gone is detached, until a check with its digest, or else with its identity, turns up.
 */
export class AlertIndex {
  readonly #all = new Set<Alert>();
  /** By identity. */
  readonly #attached = new Map<string, Alert>();
  readonly #detachedByDigest = new Map<string, Alert>();
  readonly #detachedByIdentity = new Map<string, Alert>();
  readonly #superseded = new Set<Alert>();

  get all(): ReadonlySet<Alert> {
    return this.#all;
  }

  get(identity: string): Alert | undefined {
    return this.#attached.get(identity);
  }

  getOrCreate(check: Check): Alert {
    let alert = this.#attached.get(check.identity);
    if (alert === undefined) {
      alert = new Alert(check);
      this.#attach(alert, check);
    }
    return alert;
  }

  detach(alert: Alert, nowMs: number): void {
    this.#unlist(alert);
    alert.check = undefined;
    alert.detachedAtMs = nowMs;
    this.#all.add(alert);
    if (alert.isSuperseded) return void this.#superseded.add(alert);
    this.#detachedByDigest.set(alert.digest, alert);
    this.#detachedByIdentity.set(alert.identity, alert);
  }

  /** Keeps a detached alert, but never attaches it to a check again. */
  supersede(alert: Alert): void {
    this.#unlist(alert);
    alert.digest = "";
    this.#superseded.add(alert);
  }

  /** The alert that has taken over from a superseded one. */
  successorOf({ identity }: Alert): Alert | undefined {
    return this.#attached.get(identity) ?? this.#detachedByIdentity.get(identity);
  }

  delete(alert: Alert): void {
    this.#unlist(alert);
    this.#all.delete(alert);
    this.#superseded.delete(alert);
  }

  /** Follows a change of the checks. Returns the alerts that were detached, moved or attached again. */
  apply({ added, removed, replaced }: CheckChanges, nowMs: number): Alert[] {
    if (this.#all.size === 0) return [];
    const successions = Array.from(this.#superseded, (alert) => [alert, this.successorOf(alert)] as const);
    const detached = removed.flatMap(({ identity }) => this.#attached.get(identity) ?? []);
    // Every alert is unlisted before any is attached, since inserting an instance can shift or swap identities.
    const moving = replaced.flatMap(([before, after]) => {
      const alert = this.#attached.get(before.identity);
      return alert === undefined ? [] : { alert, after };
    });
    for (const alert of detached) this.detach(alert, nowMs);
    for (const { alert } of moving) this.#unlist(alert);
    for (const { alert, after } of moving) this.#attach(alert, after);
    const touched = [...detached, ...moving.map(({ alert }) => alert), ...this.reattach(added)];
    for (const [alert, successor] of successions) {
      if (successor === undefined || successor.identity === alert.identity) continue;
      alert.identity = successor.identity;
      touched.push(alert);
    }
    return touched;
  }

  /** Attaches detached alerts to those of `checks` that have none, and returns them. */
  reattach(checks: readonly Check[]): Alert[] {
    const found: Alert[] = [];
    for (const [detached, key] of [
      [this.#detachedByDigest, "digest"],
      [this.#detachedByIdentity, "identity"],
    ] as const) {
      for (const check of checks) {
        if (detached.size === 0) break;
        const alert = detached.get(check[key]);
        if (alert === undefined || this.#attached.has(check.identity)) continue;
        this.#unlist(alert);
        this.#attach(alert, check);
        found.push(alert);
      }
    }
    return found;
  }

  #attach(alert: Alert, check: Check): void {
    alert.check = check;
    alert.awaitsCheck = false;
    alert.identity = check.identity;
    alert.digest = check.digest;
    this.#attached.set(check.identity, alert);
    this.#all.add(alert);
  }

  #unlist(alert: Alert): void {
    if (this.#attached.get(alert.identity) === alert) this.#attached.delete(alert.identity);
    if (this.#detachedByDigest.get(alert.digest) === alert) this.#detachedByDigest.delete(alert.digest);
    if (this.#detachedByIdentity.get(alert.identity) === alert) this.#detachedByIdentity.delete(alert.identity);
  }
}
