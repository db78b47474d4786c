import { isAtHome } from "../../runner/patch.js";
import type { Entry, Pool, Runner } from "../model.js";
import type { DispatchOptions } from "../options.js";
import { type Fit, fitOf, onlyInMuster, type Requirement } from "./eligibility.js";
import { Heap } from "./heap.js";

interface Members extends Pool {
  /** Those that can take another check, lightest first. */
  readonly open: Heap<Runner>;
  size: number;
}

/** Decides who can run a check, and which of them should. A choice costs one look at each kind of runner. */
export class Pools {
  readonly #options: DispatchOptions;
  readonly #pools = new Map<string, Members>();
  readonly #byNode = new Map<string, Set<Runner>>();
  /** Told when a runner becomes able to take checks. */
  onOpen: (runner: Runner) => void = () => {};

  constructor(options: DispatchOptions) {
    this.#options = options;
  }

  add(runner: Runner, checkNames?: readonly string[]): void {
    const key = checkNames === undefined ? "" : JSON.stringify(checkNames.toSorted());
    const pool = this.#pools.get(key) ?? {
      key,
      names: checkNames && new Set(checkNames),
      open: new Heap(lighter),
      size: 0,
    };
    this.#pools.set(key, pool);
    if (runner.kind !== "node") pool.size++;
    runner.pool = pool;
    if (runner.node !== "") this.#byNode.set(runner.node, (this.#byNode.get(runner.node) ?? new Set()).add(runner));
    this.refresh(runner);
  }

  remove(runner: Runner): void {
    const pool = runner.pool as Members | undefined;
    if (pool === undefined) return;
    if (runner.seat !== undefined) pool.open.remove(runner.seat);
    runner.pool = runner.seat = undefined;
    runner.open = false;
    if (runner.kind !== "node" && --pool.size === 0) this.#pools.delete(pool.key);
    const neighbours = this.#byNode.get(runner.node);
    if (neighbours?.delete(runner) && neighbours.size === 0) this.#byNode.delete(runner.node);
  }

  /** Call it after any change to a runner's state or checks. */
  refresh(runner: Runner): void {
    const pool = runner.pool as Members | undefined;
    if (pool === undefined) return;
    const wasOpen = runner.open;
    runner.open = isWilling(runner) && runner.entries.size < runner.capacity;
    if (runner.seat === undefined) {
      if (runner.open && runner.kind !== "node") runner.seat = pool.open.add(runner);
    } else if (runner.open) pool.open.update(runner.seat);
    else {
      pool.open.remove(runner.seat);
      runner.seat = undefined;
    }
    if (runner.open && !wasOpen) this.onOpen(runner);
  }

  /** The runner that should take it now. */
  pick(entry: Entry): Runner | undefined {
    return this.#best(entry, "good") ?? this.#best(entry, "fallback");
  }

  /** On its pod's node a Muster runner comes before a stock Agent. */
  #best(entry: Entry, fit: Fit): Runner | undefined {
    let best: Runner | undefined;
    if (entry.check.nodeName !== "") {
      for (const runner of this.#byNode.get(entry.check.nodeName) ?? []) {
        if (!runner.open || this.fit(runner.pool, entry) !== fit) continue;
        if (best === undefined || (runner.kind === best.kind ? lighter(runner, best) : runner.kind === "muster")) {
          best = runner;
        }
      }
      if (best !== undefined || !this.#options.anyNode) return best;
    }
    for (const pool of this.#pools.values()) {
      const runner = pool.open.top;
      if (runner === undefined || (best !== undefined && !lighter(runner, best))) continue;
      if (this.fit(pool, entry) === fit && (fit === "good" || this.canRun(pool, entry))) best = runner;
    }
    return best;
  }

  /** Whether the runner may hold it, however full it is. */
  suits(runner: Runner, entry: Entry): boolean {
    const { nodeName } = entry.check;
    if (nodeName !== runner.node && (runner.kind === "node" || (nodeName !== "" && !this.#options.anyNode)))
      return false;
    const fit = this.fit(runner.pool, entry);
    if (fit !== "fallback") return fit === "good";
    // A check is not stopped on a fallback to wait for a better runner.
    const mayTake = entry.owner === runner || isAtHome(entry.check, runner.node) || runner.kind === "muster";
    return mayTake && this.#best(entry, "good") === undefined;
  }

  /** A check that needs its results waits for a Muster runner that is busy, since its alerts would end elsewhere. */
  canRun(pool: Pool, entry: Entry): boolean {
    const fit = this.fit(pool, entry);
    return (
      fit === "good" || (fit === "fallback" && pool.names !== undefined && this.#best(entry, "good") === undefined)
    );
  }

  fit(pool: Pool | undefined, entry: Entry): Fit {
    if (pool === undefined) return "refused";
    const { name } = entry.check;
    return fitOf(pool, name, this.requirementOf(entry), pool.names === undefined && this.#musterHas(name));
  }

  requirementOf(entry: Entry): Requirement {
    entry.requirement ??= this.#options.requirementOf(entry.check);
    return entry.requirement;
  }

  /** Why `pick` finds nobody, with the fix. */
  explain(entry: Entry): string {
    const { name, nodeName } = entry.check;
    const busy = "is full, drained or out of reach";
    if (nodeName !== "" && !this.#options.anyNode) {
      const there = [...(this.#byNode.get(nodeName) ?? [])];
      if (there.some((runner) => this.suits(runner, entry))) return `Every runner on node ${nodeName} ${busy}.`;
      const cause =
        there.length === 0 ? `Its pod's node ${nodeName} has no runner` : `No runner on node ${nodeName} can run it`;
      return `${cause}. Start one there with kubernetes_kubelet_nodename set, or set cluster_checks.endpoints_on_any_runner.`;
    }
    const pools = [...this.#pools.values()].filter(({ size }) => size > 0);
    if (pools.length === 0) return 'No runner has reported. Start one with "muster runner".';
    if (pools.some((pool) => this.canRun(pool, entry))) {
      return `Every runner that can run it ${busy}. Add a runner, or raise cluster_checks.max_checks_per_runner.`;
    }
    if (this.#musterHas(name)) {
      return 'Muster runners refuse its options, and no stock Datadog Agent can take it. "muster configcheck" names them.';
    }
    if (onlyInMuster.has(name)) return `Only Muster runners have the check ${name}. Start one with "muster runner".`;
    return `No runner has the check ${name}. Correct the name, add it to a runner's checks.d, or add a stock Datadog Agent.`;
  }

  #musterHas(name: string): boolean {
    for (const { names } of this.#pools.values()) if (names?.has(name)) return true;
    return false;
  }
}

/** Whether it would take a check if it had room. */
export function isWilling(runner: Runner): boolean {
  return runner.reachable && !runner.draining && (runner.kind !== "muster" || runner.recorded);
}

function lighter(a: Runner, b: Runner): boolean {
  if (a.isolated > 0 !== b.isolated > 0) return a.isolated === 0;
  return a.weight !== b.weight ? a.weight < b.weight : a.id < b.id;
}
