import { mapStrings } from "../../integration/value.js";
import type { Clock } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import type { CustomCheck } from "../catalog.js";
import type { LogSink } from "../check-log.js";
import type { Failure } from "../failure.js";
import type { InstanceSpec, RunnableInstance } from "../instance.js";
import type { SharedValues } from "../shared-cache.js";
import { CacheServer } from "./cache-server.js";
import { CheckProcess, type ProcessExit } from "./check-process.js";
import { IsolatedInstance } from "./isolated-instance.js";
import type { FromProcess } from "./protocol.js";

interface PoolOptions {
  readonly clock: Clock;
  readonly shared: SharedValues;
  readonly cacheFolder: string | undefined;
  /** These two handle text that may come from any instance of the check, so they mask the secrets of all. */
  logOf(name: string): LogSink;
  maskOf(name: string): (text: string) => string;
}

/** One process, and the instances that it has been told of. */
interface PooledProcess {
  readonly processIndex: number;
  readonly process: CheckProcess;
  readonly cache: CacheServer;
  readonly members: Map<number, IsolatedInstance>;
  /** The runner killed it on purpose, and has already dealt with the instance at fault. */
  killed: boolean;
  cancelLinger: (() => void) | undefined;
}

const quarantineProcesses = 4;
/** How often a run may be started, when other instances keep taking its process down. */
const maxAttempts = 5;
/** An empty process is kept this long, since an edit or a move often brings its check straight back. */
const lingerMs = 5000;
/** A module that cannot be loaded is not tried more often than this. */
const retryLoadMs = 5000;

/** The processes of all custom checks of one collector. */
export class ModulePools {
  readonly #options: PoolOptions;
  readonly #pools = new WeakMap<CustomCheck, ModulePool>();
  readonly #processes = new Set<CheckProcess>();
  #lastId = 0;

  constructor(options: PoolOptions) {
    this.#options = options;
  }

  instance(check: CustomCheck, spec: InstanceSpec, log: LogSink): RunnableInstance {
    const { clock, logOf } = this.#options;
    const pool = this.#pools.get(check) ?? new ModulePool(check, logOf(spec.name), this.#options, this.#processes);
    this.#pools.set(check, pool);
    return new IsolatedInstance(++this.#lastId, spec, pool, clock, log);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#processes].map((process) => process.end()));
  }
}

/**
 * The processes of one custom check. Its instances share one, since a process costs tens of megabytes. An instance that
 * blocks or crashes that process moves to one of a few quarantine processes, and stays there. The runs of other
 * instances that were lost with the process start again once it has gone.
 */
export class ModulePool {
  readonly #check: CustomCheck;
  readonly #log: LogSink;
  readonly #options: PoolOptions;
  readonly #processes: Set<CheckProcess>;
  /** Index 0 is the shared process, and the quarantine processes follow. */
  readonly #byIndex = new Map<number, PooledProcess>();
  readonly #quarantined = new Set<IsolatedInstance>();
  #unloadable: { readonly failure: Failure; readonly untilMs: number } | undefined;

  constructor(check: CustomCheck, log: LogSink, options: PoolOptions, processes: Set<CheckProcess>) {
    this.#check = check;
    this.#log = log;
    this.#options = options;
    this.#processes = processes;
  }

  dispatch(instance: IsolatedInstance): void {
    const { id, spec, processIndex, pending } = instance;
    if (pending) pending.attempts++;
    let pooled = this.#byIndex.get(processIndex);
    // It may have been moved out of a process that is still dying.
    if (!pooled?.members.has(id)) this.#processOf(instance)?.members.delete(id);
    if (pooled === undefined && this.#unloadable && this.#options.clock.now() < this.#unloadable.untilMs) {
      instance.fail(this.#unloadable.failure);
      return;
    }
    try {
      pooled ??= this.#open(processIndex);
    } catch (error) {
      instance.fail({ error: `Cannot start a process for the check: ${messageOf(error)}.` });
      return;
    }
    pooled.cancelLinger?.();
    pooled.cancelLinger = undefined;
    pooled.process.send(pooled.members.has(id) ? { type: "run", id } : { type: "run", id, spec });
    pooled.members.set(id, instance);
  }

  abort(instance: IsolatedInstance, signal: AbortSignal): void {
    this.#processOf(instance)?.process.send({ type: "abort", id: instance.id, reason: messageOf(signal.reason) });
  }

  interrupt(instance: IsolatedInstance): void {
    const pooled = this.#processOf(instance);
    this.#quarantine(instance);
    if (pooled) this.#kill(pooled);
  }

  remove(instance: IsolatedInstance): void {
    const pooled = this.#processOf(instance);
    this.#quarantined.delete(instance);
    pooled?.members.delete(instance.id);
    pooled?.process.send({ type: "close", id: instance.id });
    if (pooled?.members.size !== 0) return;
    pooled.cancelLinger ??= this.#options.clock.after(lingerMs, () => {
      this.#byIndex.delete(pooled.processIndex);
      void pooled.process.end();
    });
  }

  #processOf({ id }: IsolatedInstance): PooledProcess | undefined {
    return [...this.#byIndex.values()].find(({ members }) => members.has(id));
  }

  #open(processIndex: number): PooledProcess {
    const { clock, shared, cacheFolder } = this.#options;
    const process = CheckProcess.start({
      modulePath: this.#check.path,
      launcher: this.#check.launcher,
      cacheFolder,
      clock,
      log: this.#log,
      onMessage: (message) => this.#receive(pooled, message),
      onStall: (culprit) => this.#stalled(pooled, culprit),
    });
    const cache = new CacheServer(shared, (message) => process.send(message));
    const pooled: PooledProcess = {
      processIndex,
      process,
      cache,
      members: new Map(),
      killed: false,
      cancelLinger: undefined,
    };
    this.#byIndex.set(processIndex, pooled);
    this.#processes.add(process);
    void process.ended.then((exit) => this.#ended(pooled, exit));
    return pooled;
  }

  #receive(pooled: PooledProcess, message: FromProcess): void {
    if (message.type === "report") pooled.members.get(message.id)?.pending?.finish(message.report);
    else if (message.type === "log") {
      const log = pooled.members.get(message.id)?.log ?? this.#log;
      log(message.level, message.fields, message.message);
    } else if (message.type === "cache") void pooled.cache.lookUp(message.requestId, message.key, message.ttlMs);
    else if (message.type === "fetched") pooled.cache.fetched(message.requestId, message.outcome);
  }

  /** A check may block its process for as long as its timeout allows, but only if no other instance waits. */
  #stalled(pooled: PooledProcess, culprit: number): void {
    if (pooled.processIndex !== 0 || pooled.killed || culprit === 0) return;
    if (![...pooled.members.values()].some(({ id, pending }) => pending && id !== culprit)) return;
    this.#log("warn", {}, "An instance blocks the process of its check, and is moved to another.");
    const instance = pooled.members.get(culprit);
    if (instance) this.#quarantine(instance);
    this.#kill(pooled);
  }

  #kill(pooled: PooledProcess): void {
    pooled.killed = true;
    pooled.process.kill();
  }

  #ended(pooled: PooledProcess, { culprit, failure, unloadable }: ProcessExit): void {
    pooled.cancelLinger?.();
    pooled.cache.close();
    this.#processes.delete(pooled.process);
    if (this.#byIndex.get(pooled.processIndex) === pooled) this.#byIndex.delete(pooled.processIndex);
    if (unloadable) this.#unloadable = { failure, untilMs: this.#options.clock.now() + retryLoadMs };

    const members = [...pooled.members.values()];
    const running = members.filter(({ pending }) => pending);
    pooled.members.clear();
    if (unloadable) for (const instance of running) instance.fail(failure);
    else if (!pooled.killed) this.#blame(pooled, members, running, culprit, failure);
    for (const instance of running) {
      const { pending } = instance;
      if (pending === undefined) continue;
      if (pending.attempts < maxAttempts && !pending.signal.aborted) this.dispatch(instance);
      else
        instance.fail({ error: "The run was lost, because other instances of the check kept stopping its process." });
    }
  }

  #blame(
    pooled: PooledProcess,
    members: IsolatedInstance[],
    running: IsolatedInstance[],
    culprit: number,
    failure: Failure,
  ): void {
    const named = members.filter(({ id }) => id === culprit);
    const suspects = culprit !== 0 ? named : running.length > 0 ? running : members;
    // If the culprit is unknown, the suspects run again in separate processes, which shows whose fault it was.
    const retry = culprit === 0 && pooled.processIndex === 0 && running.length > 1;
    for (const instance of suspects) {
      if (culprit !== 0 || running.length > 0) this.#quarantine(instance);
      // The last error of a process may hold the secrets of any of its instances.
      if (!retry) instance.fail(mapStrings(failure, this.#options.maskOf(instance.spec.name)) as Failure);
    }
  }

  #quarantine(instance: IsolatedInstance): void {
    if (instance.processIndex !== 0) return;
    const sizes = new Array<number>(quarantineProcesses).fill(0);
    for (const { processIndex } of this.#quarantined) sizes[processIndex - 1] = (sizes[processIndex - 1] ?? 0) + 1;
    instance.processIndex = 1 + sizes.indexOf(Math.min(...sizes));
    this.#quarantined.add(instance);
  }
}
