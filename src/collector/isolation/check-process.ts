import { type ChildProcess, spawn } from "node:child_process";
import type { Readable } from "node:stream";
import { fileURLToPath } from "node:url";
import type { Clock } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { logOutput, onLines } from "../../runtime/lines.js";
import type { Kill } from "../../runtime/subprocess.js";
import type { LogSink } from "../check-log.js";
import type { Failure } from "../failure.js";
import { type Alarm, alarmDescriptor, type FromProcess, type ProcessArguments, type ToProcess } from "./protocol.js";

/** How the processes of custom checks are started. */
export interface Launcher {
  /** `process.execPath`. */
  readonly nodePath: string;
  /** Their whole environment. */
  readonly env: Readonly<Record<string, string | undefined>>;
  /** `process.kill`. */
  readonly kill: Kill;
  /** The resident memory of one process, Node's own included. */
  readonly memoryLimitBytes: number;
}

export interface ProcessExit {
  /** The id of the instance that brought the process down, or 0 if that is unknown. */
  readonly culprit: number;
  readonly failure: Failure;
  /** The module could not be loaded, so no instance can run. */
  readonly unloadable: boolean;
}

interface CheckProcessOptions {
  readonly modulePath: string;
  readonly launcher: Launcher;
  readonly cacheFolder?: string;
  readonly clock: Clock;
  readonly log: LogSink;
  onMessage(message: FromProcess): void;
  /** Called every second while the event loop of the process is blocked. */
  onStall(culprit: number): void;
}

/** This points into dist/ even when the runner runs from its sources, since Node cannot run TypeScript as it is. */
const processFolder = new URL("../../../dist/cli/check-process/", import.meta.url);

const exitGraceMs = 1000;

/**
 * The runner's handle on a child process that has loaded one custom check. Killing it kills its whole process group.
 */
export class CheckProcess {
  /** Resolves when the process has gone. */
  readonly ended: Promise<ProcessExit>;
  readonly #options: CheckProcessOptions;
  readonly #child: ChildProcess;
  #fatalAlarm: Alarm | undefined;
  #gone = false;

  static start(options: CheckProcessOptions): CheckProcess {
    const { modulePath, cacheFolder, launcher } = options;
    const { nodePath, env, memoryLimitBytes } = launcher;
    const args: ProcessArguments = { modulePath, memoryLimitBytes, cacheFolder };
    // A heap limit makes V8 collect garbage before the watchdog would take it for a leak.
    const flags = [`--max-old-space-size=${Math.ceil(memoryLimitBytes / 2 ** 20)}`, "--max-semi-space-size=4"];
    const program = fileURLToPath(new URL("main.js", processFolder));
    const child = spawn(nodePath, [...flags, "--no-warnings", program, JSON.stringify(args)], {
      env,
      detached: true,
      serialization: "advanced",
      stdio: ["ignore", "pipe", "pipe", "ipc", "pipe"],
    });
    return new CheckProcess(child, options);
  }

  private constructor(child: ChildProcess, options: CheckProcessOptions) {
    this.#child = child;
    this.#options = options;
    this.ended = child.pid === undefined ? failedStart(child) : this.#follow();
  }

  send(message: ToProcess): void {
    // A message that cannot be sent means that the process is exiting, and `ended` reports that.
    if (this.#child.connected) this.#child.send(message, () => {});
  }

  /** Lets its checks close, and kills it if that takes long. */
  async end(): Promise<void> {
    if (this.#child.connected) this.#child.disconnect();
    const cancel = this.#options.clock.after(exitGraceMs, () => this.kill());
    await this.ended;
    cancel();
  }

  kill(): void {
    if (this.#gone || this.#child.pid === undefined) return;
    try {
      this.#options.launcher.kill(-this.#child.pid, "SIGKILL");
    } catch {
      // No member of the group is left, or the system has no groups.
      this.#child.kill("SIGKILL");
    }
  }

  async #follow(): Promise<ProcessExit> {
    const child = this.#child;
    const alarms = child.stdio[alarmDescriptor] as Readable;
    const outputs = [child.stdout, child.stderr] as Readable[];
    child.on("error", () => {}).on("message", (message) => this.#options.onMessage(message as FromProcess));
    onLines(alarms, (lines) => this.#readAlarms(lines));
    // What a check prints goes to the log, so that it cannot be mistaken for results on the runner's standard output.
    const { clock, log } = this.#options;
    const stopLogging = outputs.map((stream) => logOutput(stream, clock, (lines) => log("info", {}, lines)));
    const alarmsRead = new Promise((resolve) => alarms.on("close", resolve));
    const [code, signal] = await new Promise<unknown[]>((resolve) => child.on("exit", (...how) => resolve(how)));
    this.kill();
    this.#gone = true;
    const cancel = clock.after(exitGraceMs, () => alarms.destroy());
    await alarmsRead;
    cancel();
    // One more turn of the event loop reads what the process printed last.
    await new Promise(setImmediate);
    for (const stop of stopLogging) stop();
    return this.#describeExit(signal === null ? `exited with code ${code}` : `was ended by ${signal}`);
  }

  #readAlarms(lines: string): void {
    for (const line of lines.split("\n")) {
      let alarm: Alarm;
      try {
        alarm = JSON.parse(line);
      } catch {
        continue;
      }
      if (alarm?.kind === "stall") this.#options.onStall(alarm.culprit);
      else this.#fatalAlarm ??= alarm;
    }
  }

  #describeExit(how: string): ProcessExit {
    const alarm = this.#fatalAlarm;
    if (alarm?.kind === "crash" || alarm?.kind === "load") return { ...alarm, unloadable: alarm.kind === "load" };
    const limit = `${Math.round(this.#options.launcher.memoryLimitBytes / 2 ** 20)} MB of memory`;
    const error =
      alarm?.kind === "memory"
        ? `The check used more than ${limit} and was stopped. Mend its leak, or raise check_memory_limit_mb.`
        : `The check's process ${how}. It may have run out of its ${limit}; the runner's log has what it printed.`;
    return { culprit: alarm?.culprit ?? 0, failure: { error }, unloadable: false };
  }
}

async function failedStart(child: ChildProcess): Promise<ProcessExit> {
  const cause = await new Promise((resolve) => child.on("error", resolve));
  return {
    culprit: 0,
    failure: { error: `Cannot start a process for the check: ${messageOf(cause)}.` },
    unloadable: true,
  };
}
