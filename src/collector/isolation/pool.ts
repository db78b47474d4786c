import { mapStrings } from "../../integration/value.js";
import type { Clock } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import type { CustomCheck } from "../catalog.js";
import type { LogSink } from "../check-log.js";
import type { Failure } from "../failure.js";
import type { InstanceSpec, RunnableInstance } from "../instance.js";
import type { SharedValues } from "../shared-cache.js";
import { CacheLender } from "./cache-lender.js";
import { CheckProcess, type Ending } from "./check-process.js";
import { IsolatedInstance, type Lodging } from "./isolated-instance.js";
import type { FromProcess } from "./protocol.js";

interface PoolOptions {
  readonly clock: Clock;
  readonly shared: SharedValues;
  readonly cacheFolder: string | undefined;
  /** These two are for text that may be of any instance of the check. */
  logOf(name: string): LogSink;
  maskOf(name: string): (text: string) => string;
}

/** One process, and the instances that it has been told of. */
interface Room {
  readonly place: number;
  readonly process: CheckProcess;
  readonly lender: CacheLender;
  readonly members: Map<number, IsolatedInstance>;
  /** The runner killed it, and has already dealt with the instance that gave cause. */
  killed: boolean;
  cancelLinger: (() => void) | undefined;
}

const wardCount = 4;
/** How often a run may be started, when other instances keep taking its process down. */
const mostAttempts = 5;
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
 * The instances of one module share a process, since a process costs tens of megabytes. One that blocks it or
 * brings it down is moved to one of a few wards, for as long as it is held. Runs that were lost with a process
 * through no fault of their own start again, once that process has gone.
 */
class ModulePool implements Lodging {
  readonly #check: CustomCheck;
  readonly #log: LogSink;
  readonly #options: PoolOptions;
  readonly #processes: Set<CheckProcess>;
  /** By place: 0 is the shared one, and the wards follow. */
  readonly #rooms = new Map<number, Room>();
  readonly #inWards = new Set<IsolatedInstance>();
  #unloadable: { readonly failure: Failure; readonly untilMs: number } | undefined;

  constructor(check: CustomCheck, log: LogSink, options: PoolOptions, processes: Set<CheckProcess>) {
    this.#check = check;
    this.#log = log;
    this.#options = options;
    this.#processes = processes;
  }

  dispatch(instance: IsolatedInstance): void {
    const { id, spec, place, pending } = instance;
    if (pending) pending.attempts++;
    let room = this.#rooms.get(place);
    // It may have been moved out of a process that is still dying.
    if (!room?.members.has(id)) this.#roomOf(instance)?.members.delete(id);
    if (room === undefined && this.#unloadable && this.#options.clock.now() < this.#unloadable.untilMs) {
      instance.fail(this.#unloadable.failure);
      return;
    }
    try {
      room ??= this.#open(place);
    } catch (error) {
      instance.fail({ error: `Cannot start a process for the check: ${messageOf(error)}.` });
      return;
    }
    room.cancelLinger?.();
    room.cancelLinger = undefined;
    room.process.send(room.members.has(id) ? { type: "run", id } : { type: "run", id, spec });
    room.members.set(id, instance);
  }

  abort(instance: IsolatedInstance, signal: AbortSignal): void {
    this.#roomOf(instance)?.process.send({ type: "abort", id: instance.id, reason: messageOf(signal.reason) });
  }

  evict(instance: IsolatedInstance): void {
    const room = this.#roomOf(instance);
    this.#moveToWard(instance);
    if (room) this.#kill(room);
  }

  leave(instance: IsolatedInstance): void {
    const room = this.#roomOf(instance);
    this.#inWards.delete(instance);
    room?.members.delete(instance.id);
    room?.process.send({ type: "close", id: instance.id });
    if (room?.members.size !== 0) return;
    room.cancelLinger ??= this.#options.clock.after(lingerMs, () => {
      this.#rooms.delete(room.place);
      void room.process.end();
    });
  }

  #roomOf({ id }: IsolatedInstance): Room | undefined {
    return [...this.#rooms.values()].find(({ members }) => members.has(id));
  }

  #open(place: number): Room {
    const { clock, shared, cacheFolder } = this.#options;
    const process = CheckProcess.start({
      modulePath: this.#check.path,
      launcher: this.#check.launcher,
      cacheFolder,
      clock,
      log: this.#log,
      onMessage: (message) => this.#receive(room, message),
      onStall: (culprit) => this.#stalled(room, culprit),
    });
    const lender = new CacheLender(shared, (message) => process.send(message));
    const room: Room = { place, process, lender, members: new Map(), killed: false, cancelLinger: undefined };
    this.#rooms.set(place, room);
    this.#processes.add(process);
    void process.ended.then((ending) => this.#ended(room, ending));
    return room;
  }

  #receive(room: Room, message: FromProcess): void {
    if (message.type === "report") room.members.get(message.id)?.succeed(message.report);
    else if (message.type === "log") {
      const log = room.members.get(message.id)?.log ?? this.#log;
      log(message.level, message.fields, message.message);
    } else if (message.type === "cache") void room.lender.lookUp(message.ticket, message.key, message.ttlMs);
    else if (message.type === "fetched") room.lender.fetched(message.ticket, message.outcome);
  }

  /** A check may block its process for as long as its timeout allows, but only if no other instance waits. */
  #stalled(room: Room, culprit: number): void {
    if (room.place !== 0 || room.killed || culprit === 0) return;
    if (![...room.members.values()].some(({ id, pending }) => pending && id !== culprit)) return;
    this.#log("warn", {}, "An instance blocks the process of its check, and is moved to another.");
    const instance = room.members.get(culprit);
    if (instance) this.#moveToWard(instance);
    this.#kill(room);
  }

  #kill(room: Room): void {
    room.killed = true;
    room.process.kill();
  }

  #ended(room: Room, { culprit, failure, unloadable }: Ending): void {
    room.cancelLinger?.();
    room.lender.close();
    this.#processes.delete(room.process);
    if (this.#rooms.get(room.place) === room) this.#rooms.delete(room.place);
    if (unloadable) this.#unloadable = { failure, untilMs: this.#options.clock.now() + retryLoadMs };

    const members = [...room.members.values()];
    const running = members.filter(({ pending }) => pending);
    room.members.clear();
    if (unloadable) for (const instance of running) instance.fail(failure);
    else if (!room.killed) this.#blame(room, members, running, culprit, failure);
    for (const instance of running) {
      const { pending } = instance;
      if (pending === undefined) continue;
      if (pending.attempts < mostAttempts && !pending.signal.aborted) this.dispatch(instance);
      else
        instance.fail({ error: "The run was lost, because other instances of the check kept stopping its process." });
    }
  }

  #blame(
    room: Room,
    members: IsolatedInstance[],
    running: IsolatedInstance[],
    culprit: number,
    failure: Failure,
  ): void {
    const named = members.filter(({ id }) => id === culprit);
    const suspects = culprit !== 0 ? named : running.length > 0 ? running : members;
    // Several suspects run again apart, which shows whose fault it was.
    const retry = culprit === 0 && room.place === 0 && running.length > 1;
    for (const instance of suspects) {
      if (culprit !== 0 || running.length > 0) this.#moveToWard(instance);
      // What a process says as it dies may be of any of its instances.
      if (!retry) instance.fail(mapStrings(failure, this.#options.maskOf(instance.spec.name)) as Failure);
    }
  }

  #moveToWard(instance: IsolatedInstance): void {
    if (instance.place !== 0) return;
    const sizes = new Array<number>(wardCount).fill(0);
    for (const { place } of this.#inWards) sizes[place - 1] = (sizes[place - 1] ?? 0) + 1;
    instance.place = 1 + sizes.indexOf(Math.min(...sizes));
    this.#inWards.add(instance);
  }
}
