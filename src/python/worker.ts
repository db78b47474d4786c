import { type ChildProcess, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import type { Duplex, Readable } from "node:stream";
import { text } from "node:stream/consumers";
import type { CheckLog } from "../collector/check-log.js";
import { toJson } from "../integration/value.js";
import { systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { logOutput } from "../runtime/lines.js";
import type { Logger } from "../runtime/logger.js";
import { waitAtMost } from "../runtime/waiting.js";
import { describeExit, failedStart, type WorkerExit } from "./exit.js";
import type { Action, FromWorker, InstanceSpec, Report, ToWorker, WorkerSettings } from "./protocol.js";
import { type Interpreter, workerArguments } from "./scan.js";

/** The runner's side of an instance whose object lives in a worker. */
export interface Member {
  readonly id: number;
  readonly spec: InstanceSpec;
  readonly log: CheckLog;
  /** Hides the instance's secrets. */
  mask(text: string): string;
  readCache(key: string): string;
}

/** Longer than the worker gives its checks to cancel. */
const exitGraceMs = 700;

/** One Python process, which holds the objects of many instances. Killing it kills its whole process group. */
export class Worker {
  readonly members = new Map<number, Member>();
  /** The members whose action is under way, each with the function that takes its report. */
  readonly pending = new Map<number, (report: Report) => void>();
  /** Resolves when the process has gone. */
  readonly exited: Promise<WorkerExit>;
  /** The runner has asked it to end, so its end is nobody's fault. */
  isEnding = false;
  isReady = false;
  readonly #child: ChildProcess;
  readonly #channel: Duplex;
  readonly #interpreter: Interpreter;
  readonly #log: Logger;
  #hasGone = false;

  constructor(interpreter: Interpreter, settings: WorkerSettings, log: Logger) {
    this.#interpreter = interpreter;
    this.#log = log;
    this.#child = spawn(interpreter.command, [...workerArguments, "serve"], {
      // The C library would otherwise keep a heap for each of up to eight threads per core.
      env: { MALLOC_ARENA_MAX: "2", ...interpreter.env },
      detached: true,
      stdio: ["ignore", "pipe", "pipe", "pipe", "pipe"],
    });
    this.#channel = (this.#child.stdio[3] as Duplex).on("error", () => {});
    this.#send({ type: "settings", settings });
    this.exited = this.#follow(settings.memoryLimitBytes);
  }

  /** `onReport` is not called if the worker ends first. */
  start(action: Action, member: Member, onReport: (report: Report) => void): void {
    const { id, spec } = member;
    this.#send({ type: action, id, spec: this.members.has(id) ? undefined : spec });
    this.members.set(id, member);
    this.pending.set(id, onReport);
  }

  /** Lets its checks cancel, and kills it if that takes long. It first reports where the run of `hung` stands. */
  end(hung?: Member): Promise<unknown> {
    if (hung !== undefined) this.#send({ type: "abort", id: hung.id });
    this.isEnding = true;
    this.#channel.end();
    return waitAtMost(exitGraceMs, this.exited, systemClock).then(() => {
      this.#kill();
      return this.exited;
    });
  }

  #send(message: ToWorker): void {
    if (this.#channel.writable) this.#channel.write(`${toJson(message)}\n`);
  }

  #receive(message: FromWorker): void {
    const member = this.members.get(message.id);
    if (message.type === "ready") this.isReady = true;
    else if (message.type === "report") {
      const take = this.pending.get(message.id);
      this.pending.delete(message.id);
      take?.(message);
    } else if (message.type === "cache") {
      const { request, key } = message;
      try {
        this.#send({ type: "reply", request, value: member?.readCache(key) ?? "" });
      } catch (error) {
        this.#send({ type: "reply", request, error: messageOf(error) });
      }
    } else if (member === undefined) this.#log[message.level]({}, this.#mask(message.message));
    else member.log[message.level](message.message);
  }

  /** For text that may come from any member. */
  #mask(printed: string): string {
    return [...this.members.values()].reduce((masked, member) => member.mask(masked), printed);
  }

  #kill(): void {
    if (this.#hasGone || this.#child.pid === undefined) return;
    try {
      this.#interpreter.kill(-this.#child.pid, "SIGKILL");
    } catch {
      // No member of the group is left.
    }
  }

  async #follow(memoryLimitBytes: number): Promise<WorkerExit> {
    const child = this.#child;
    if (child.pid === undefined) {
      return failedStart(messageOf(await new Promise((resolve) => child.on("error", resolve))));
    }
    const lines = createInterface({ input: this.#channel }).on("error", () => {});
    lines.on("line", (line) => {
      try {
        this.#receive(JSON.parse(line));
      } catch {
        // Only a check that writes to the worker's own descriptor can garble a message.
        this.#kill();
      }
    });
    const logPrinted = (printed: string): void => this.#log.info({}, this.#mask(printed));
    const stopLogging = [child.stdout, child.stderr].map((out) => logOutput(out as Readable, systemClock, logPrinted));
    const alarm = text(child.stdio[4] as Readable).catch(() => "");
    const drained = Promise.all([alarm, new Promise((resolve) => lines.on("close", resolve))]);
    const [code, signal] = await new Promise<unknown[]>((resolve) => child.on("exit", (...how) => resolve(how)));
    this.#kill();
    this.#hasGone = true;
    // A program that a check has forked and detached may hold the pipes open.
    const [lastWords = ""] = (await waitAtMost(exitGraceMs, drained, systemClock)) ?? [];
    for (const stop of stopLogging) stop();
    for (const stream of child.stdio) stream?.destroy();
    if (this.isReady) return describeExit(lastWords, code, signal, memoryLimitBytes);
    return failedStart(`it ended with ${signal ?? `code ${code}`}, and the runner's log has what it printed`);
  }
}
