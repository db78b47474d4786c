import { Heap } from "./heap.js";
import type { Entry, Pool, Runner } from "./model.js";
import type { DispatchOptions } from "./options.js";

const onlyInMuster = new Set(["nagios", "nrpe"]);
/** Any other name that a Muster runner reports is a `checks.d` module, which no stock Agent has. */
const alsoInDatadog = new Set([
  "dns_check",
  "http_check",
  "nginx",
  "openmetrics",
  "prometheus",
  "redisdb",
  "tcp_check",
  "tls",
]);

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

  get runnerCount(): number {
    let count = 0;
    for (const { size } of this.#pools.values()) count += size;
    return count;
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

  /** The runner that should take it now. On its pod's node a Muster runner comes before a stock Agent. */
  pick(entry: Entry): Runner | undefined {
    let best: Runner | undefined;
    if (entry.check.nodeName !== "") {
      for (const runner of this.#byNode.get(entry.check.nodeName) ?? []) {
        if (!runner.open || !this.suits(runner, entry)) continue;
        if (best === undefined || (runner.kind === best.kind ? lighter(runner, best) : runner.kind === "muster")) {
          best = runner;
        }
      }
      if (best !== undefined || !this.#options.anyNode) return best;
    }
    for (const pool of this.#pools.values()) {
      const runner = pool.open.top;
      if (runner !== undefined && (best === undefined || lighter(runner, best)) && this.canRun(pool, entry)) {
        best = runner;
      }
    }
    return best;
  }

  /** Of all that can take another check, whatever they can run. */
  lightest(): Runner | undefined {
    let best: Runner | undefined;
    for (const { open } of this.#pools.values()) {
      if (open.top !== undefined && (best === undefined || lighter(open.top, best))) best = open.top;
    }
    return best;
  }

  /** Whether the runner may hold it, however full it is. */
  suits(runner: Runner, entry: Entry): boolean {
    const { nodeName } = entry.check;
    if (nodeName !== runner.node && (runner.kind === "node" || (nodeName !== "" && !this.#options.anyNode)))
      return false;
    return runner.pool !== undefined && (this.canRun(runner.pool, entry) || this.#mayStay(runner, entry));
  }

  /** A check that only prefers a Muster runner is not stopped on its stock Agent to wait for one. */
  #mayStay(runner: Runner, entry: Entry): boolean {
    if (runner.kind !== "stock" || entry.owner !== runner) return false;
    return alsoInDatadog.has(entry.check.name) && this.pick(entry) === undefined;
  }

  canRun({ names }: Pool, entry: Entry): boolean {
    const { name } = entry.check;
    if (names !== undefined) return names.has(name) && this.optionsSuitMuster(entry);
    if (!this.#musterHas(name)) return !onlyInMuster.has(name);
    if (alsoInDatadog.has(name) && !this.prefersMuster(entry)) return true;
    return !onlyInMuster.has(name) && !this.optionsSuitMuster(entry);
  }

  /** A pod's check is left out, since its node may have only a stock Agent. */
  prefersMuster({ check }: Entry): boolean {
    return check.nodeName === "" && this.#options.prefersMuster(check);
  }

  optionsSuitMuster(entry: Entry): boolean {
    entry.musterCanRun ??= this.#options.musterCanRun(entry.check);
    return entry.musterCanRun;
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
