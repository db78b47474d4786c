import { Deadlines } from "../../runtime/deadlines.js";
import type { DispatchContext } from "../options.js";
import type { Placer } from "../placement/placer.js";
import type { Runner } from "../runner.js";
import { type Absence, MissingRunners } from "./missing.js";

const outageWarning =
  "Many runners are missing at once, as when a follower or a proxy ends. " +
  "Their checks stay with them while they keep coming back";

/** A pod that was drained and then deleted never comes back under its name, so its drain is forgotten after a day. */
const drainKeptMs = 86_400_000;

/** Knows which runners there are, and decides which of them are out of reach for now, and which are lost. */
export class Membership {
  readonly #context: DispatchContext;
  readonly #placer: Placer;
  /** By name. These share the cluster's checks between them. */
  readonly runners = new Map<string, Runner>();
  /** By node. These serve only their own node. A stock Agent may be in both maps under one name. */
  readonly nodeAgents = new Map<string, Runner>();
  /** An earlier leader's runners that have yet to say what they run. */
  readonly expected = new Set<Runner>();
  /** The runners that have no `expiryMs`. `#missing` decides when they are lost. */
  readonly #connected = new Set<Runner>();
  readonly #missing: MissingRunners;
  /** The names of drained runners that are away. */
  readonly #drainedAndGone = new Deadlines<string>(drainKeptMs);
  /** Told when a runner has joined, and should get a share of the checks. */
  onJoined: (runner: Runner) => void = () => {};
  lostCount = 0;

  constructor(context: DispatchContext, placer: Placer) {
    this.#context = context;
    this.#placer = placer;
    this.#missing = new MissingRunners(context.options.terms);
    for (const id of context.records.names("drained")) this.#drainedAndGone.restart(id, context.options.clock.now());
  }

  all(): Runner[] {
    return [...this.runners.values(), ...this.nodeAgents.values()];
  }

  has(runner: Runner): boolean {
    return this.#mapOf(runner).get(runner.id) === runner;
  }

  /** Why a new runner cannot join, if that is so. */
  refusal(runner: Runner): string | undefined {
    const { maxRunners } = this.#context.options;
    if (this.#mapOf(runner).size < maxRunners) return undefined;
    return `The leader has ${maxRunners} runners already. Raise cluster_checks.max_runners.`;
  }

  /** It gets no checks until `confirm`. */
  add(runner: Runner): void {
    this.#mapOf(runner).set(runner.id, runner);
    if (runner.expiryMs === undefined) this.#connected.add(runner);
    runner.lastSeenMs = this.#context.options.clock.now();
    runner.draining = !runner.offer.ownNodeOnly && this.#context.records.has("drained", runner.id);
  }

  /** The runner is there, and this is what it offers now. */
  confirm(runner: Runner, offer = runner.offer): void {
    this.expected.delete(runner);
    this.#placer.pools.remove(runner);
    runner.offer = offer;
    this.#placer.pools.add(runner);
    this.heard(runner);
  }

  /** The leader begins to answer, so silence counts from now. */
  startClocks(): void {
    const now = this.#context.options.clock.now();
    for (const runner of this.all()) runner.lastSeenMs = now;
    for (const runner of this.expected) this.#missing.add(runner, "went silent", now, this.#connected.size);
  }

  heard(runner: Runner): void {
    const now = this.#context.options.clock.now();
    this.#missing.heard(runner, now);
    runner.lastSeenMs = now;
    if (runner.reachable) return;
    runner.reachable = true;
    this.#placer.pools.refresh(runner);
  }

  /** The runner gets no new checks until it is heard again, and is lost if that takes too long. */
  miss(runner: Runner, how: Absence, sinceMs: number): void {
    runner.reachable = false;
    this.#placer.pools.refresh(runner);
    if (!this.#connected.has(runner)) return;
    const hadOutage = this.#missing.hasOutage;
    this.#missing.add(runner, how, sinceMs, this.#connected.size);
    if (!hadOutage && this.#missing.hasOutage) this.#context.options.log.warn({ runner: runner.id }, outageWarning);
  }

  /** `lost` is false for a runner that has handed its checks over. */
  remove(runner: Runner, reason: string, lost = false): void {
    this.#mapOf(runner).delete(runner.id);
    this.expected.delete(runner);
    this.#connected.delete(runner);
    this.#missing.forget(runner);
    if (runner.draining) this.#drainedAndGone.restart(runner.id, this.#context.options.clock.now());
    runner.detach(lost);
    this.#placer.removeRunner(runner, reason);
  }

  drain(id: string, draining: boolean): void {
    this.#context.records.put("drained", id, draining);
    const runner = this.runners.get(id);
    if (runner === undefined) return;
    runner.draining = draining;
    this.#placer.pools.refresh(runner);
  }

  tick(now: number): void {
    for (const runner of this.all()) {
      const silentMs = now - runner.lastSeenMs;
      if (runner.reachable && silentMs >= runner.quietMs) this.miss(runner, "went silent", runner.lastSeenMs);
      if (silentMs >= (runner.expiryMs ?? Infinity)) this.lose(runner, "went silent");
    }
    for (const [runner, how] of this.#missing.lost(now)) this.lose(runner, how);
    for (const id of this.#drainedAndGone.takeDue(now)) if (!this.runners.has(id)) this.drain(id, false);
  }

  lose(runner: Runner, how: Absence): void {
    this.lostCount++;
    this.#context.options.log.warn({ runner: runner.id, checks: runner.checks.size }, `A runner ${how}, and is lost`);
    this.remove(runner, `${runner.id} ${how}`, true);
  }

  #mapOf({ offer }: Runner): Map<string, Runner> {
    return offer.ownNodeOnly ? this.nodeAgents : this.runners;
  }
}
