import { RunFailure } from "../collector/failure.js";
import type { Logger } from "../runtime/logger.js";
import type { WorkerExit } from "./exit.js";
import type { Report, WorkerSettings } from "./protocol.js";
import type { Interpreter } from "./scan.js";
import { type Member, Worker } from "./worker.js";

interface PoolOptions {
  readonly interpreter: Interpreter;
  readonly settings: Omit<WorkerSettings, "isShared">;
  readonly sharedWorkers: number;
  readonly log: Logger;
}

/** The instances that one worker holds. The worker starts at a run, and again at the first run after its end. */
interface Group {
  readonly isShared: boolean;
  readonly instances: Set<PooledInstance>;
  worker?: Worker | undefined;
}

/** An instance, as the pool tracks it. */
export interface PooledInstance extends Member {
  group?: Group | undefined;
  /** The worker that last had its object. */
  worker?: Worker | undefined;
  /** Ends the wait of its action, because that worker has gone. */
  onLost?: (() => void) | undefined;
  /** How it brought a worker down. Its run under way fails with this, or else its next one. */
  failure?: RunFailure | undefined;
  /** It was running when a worker ended for no known reason. */
  isSuspect?: boolean;
}

/** In an outage hundreds of instances may hang. Past this many they share, so that memory stays bounded. */
const maxIsolatedWorkers = 8;
/** How often a run may be started, when other instances keep taking its worker down. */
const maxAttempts = 5;
/** An empty worker is kept this long, since an edit often brings an instance straight back. */
const lingerMs = 5000;

/**
 * Spreads instances over a few shared workers. One that hangs, blocks or brings its worker down is isolated: it gets a
 * worker of its own. The other runs that were lost with that worker start again.
 */
export class WorkerPool {
  readonly #options: PoolOptions;
  readonly #shared: Group[];
  readonly #isolated: Group[];

  constructor(options: PoolOptions) {
    const groups = (length: number, isShared: boolean): Group[] =>
      Array.from({ length }, () => ({ isShared, instances: new Set() }));
    this.#options = options;
    this.#shared = groups(options.sharedWorkers, true);
    this.#isolated = groups(maxIsolatedWorkers, false);
  }

  /** After an abort it resolves to what the run has submitted so far, if the worker can still tell. */
  async run(instance: PooledInstance, action: "run" | "validate", signal: AbortSignal): Promise<Report> {
    for (let attempt = 0; attempt < maxAttempts && !instance.failure; attempt++) {
      const worker = await this.#workerFor(instance);
      signal.throwIfAborted();
      const abort = (): void => {
        this.#isolate(instance, "did not finish in time");
        void worker.end(instance);
      };
      signal.addEventListener("abort", abort);
      const report = await this.#perform(action, instance, worker);
      signal.removeEventListener("abort", abort);
      if (report !== undefined) return report;
      signal.throwIfAborted();
    }
    const { failure } = instance;
    instance.failure = undefined;
    throw failure ?? new RunFailure("The run was lost, because other checks kept stopping its Python worker.");
  }

  /** Resolves to what the check's `cancel` submitted, if it has an object. */
  async close(instance: PooledInstance): Promise<Report | undefined> {
    const { group, worker } = instance;
    group?.instances.delete(instance);
    instance.group = undefined;
    if (group?.instances.size === 0) setTimeout(() => this.#endIfEmpty(group), lingerMs).unref();
    if (worker === undefined || worker.isEnding || worker.pending.has(instance.id)) return undefined;
    const report = await this.#perform("close", instance, worker);
    worker.members.delete(instance.id);
    return report;
  }

  /** Ends every worker. */
  async stop(): Promise<void> {
    await Promise.all([...this.#shared, ...this.#isolated].map(({ worker }) => worker?.end()));
  }

  #perform(
    action: "run" | "validate" | "close",
    instance: PooledInstance,
    worker: Worker,
  ): Promise<Report | undefined> {
    return new Promise((resolve) => {
      instance.worker = worker;
      instance.onLost = () => resolve(undefined);
      worker.start(action, instance, resolve);
    });
  }

  /** It waits for a worker that is ending, so that an instance never has two objects. */
  async #workerFor(instance: PooledInstance): Promise<Worker> {
    if (instance.worker?.isEnding) await instance.worker.exited;
    const group = instance.group ?? this.#move(instance, this.#shared);
    while (group.worker?.isEnding) await group.worker.exited;
    if (group.worker === undefined) {
      const { interpreter, settings, log } = this.#options;
      const worker = new Worker(interpreter, { ...settings, isShared: group.isShared }, log);
      void worker.exited.then((exit) => this.#ended(group, worker, exit));
      group.worker = worker;
    }
    return group.worker;
  }

  #ended(group: Group, worker: Worker, exit: WorkerExit): void {
    const members = [...worker.members.values()] as PooledInstance[];
    group.worker = undefined;
    if (!worker.isEnding && worker.isReady) this.#blame(members, worker, exit);
    else if (!worker.isEnding) for (const member of members) member.failure = new RunFailure(exit.error);
    for (const member of members) {
      member.worker = undefined;
      member.onLost?.();
    }
  }

  /** Where the worker could name nobody, an instance is isolated once it has been running at two such ends. */
  #blame(members: readonly PooledInstance[], { pending }: Worker, exit: WorkerExit): void {
    const named = members.filter(({ id }) => exit.named.includes(id));
    const suspects = named.length > 0 ? named : members.filter(({ id }) => pending.has(id));
    const [culprit] = suspects.length === 1 ? suspects : [];
    if (culprit === undefined && !exit.wasBlocked)
      this.#options.log.warn({}, `A Python worker has ended. ${exit.error}`);
    if (culprit !== undefined && !exit.wasBlocked) culprit.failure = new RunFailure(exit.error, exit.stack);
    for (const suspect of suspects) {
      if (suspect === culprit || suspect.isSuspect) {
        this.#isolate(suspect, exit.wasBlocked ? "blocked the interpreter" : "was running when its worker ended");
      }
      suspect.isSuspect = true;
    }
  }

  #isolate(instance: PooledInstance, why: string): void {
    if (!instance.group?.isShared) return;
    instance.log.warn(`The instance ${instance.spec.checkId} ${why}, so it gets a Python worker of its own.`);
    this.#move(instance, this.#isolated);
  }

  #move(instance: PooledInstance, choices: readonly Group[]): Group {
    const smallest = choices.reduce((best, group) => (group.instances.size < best.instances.size ? group : best));
    instance.group?.instances.delete(instance);
    instance.group = smallest;
    smallest.instances.add(instance);
    return smallest;
  }

  #endIfEmpty({ instances, worker }: Group): void {
    if (instances.size === 0) void worker?.end();
  }
}
