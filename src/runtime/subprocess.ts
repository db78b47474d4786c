import { spawn } from "node:child_process";
import type { Readable } from "node:stream";
import { timerMs } from "./clock.js";
import { codeOf, messageOf, UserError } from "./errors.js";

/** `process.kill`. A negative id names a process group. */
export type Kill = (pid: number, signal: NodeJS.Signals) => void;

export interface ProgramOptions {
  /** Run with no shell, so each argument stays one argument. */
  readonly command: string;
  readonly args?: readonly string[];
  readonly stdin?: string;
  /** The program's whole environment: nothing is inherited. */
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly cwd?: string;
  /** For stdout and stderr each. The excess is read and thrown away. */
  readonly maxOutputBytes: number;
  /** Kill a program that prints more than that, instead of letting it finish. Default false. */
  readonly killOnOverflow?: boolean;
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
  /** Default `process.kill`. It is only used on the program's own process group. */
  readonly kill?: Kill;
}

type Ending =
  | { readonly end: "exit"; readonly code: number }
  | { readonly end: "signal"; readonly signal: string }
  | { readonly end: "timeout" | "aborted" | "overflow" };

/** How it ended, and what it had printed by then. */
export type ProgramResult = Ending & { readonly stdout: Buffer; readonly stderr: Buffer; readonly truncated: boolean };

/** How long to wait for the pipes to close once the program has ended or was killed. */
const lingerMs = 250;

/**
 * Runs a program in a process group of its own. A timeout or an abort kills the whole group, and so does an exit
 * that leaves descendants holding the output pipes. A descendant that redirected its output outlives a normal exit.
 * Rejects, with a `UserError`, only when the program cannot be started.
 */
export function runProgram(options: ProgramOptions): Promise<ProgramResult> {
  const { command, args = [], env, cwd, signal, timeoutMs } = options;
  if (signal?.aborted) {
    return Promise.resolve({ end: "aborted", stdout: Buffer.alloc(0), stderr: Buffer.alloc(0), truncated: false });
  }
  return new Promise<ProgramResult>((resolve, reject) => {
    const child = spawn(command, args, { env, cwd, detached: true });
    child.on("error", reject);
    const { pid } = child;
    if (pid === undefined) return;

    let ending: Ending | undefined;
    let truncated = false;
    let finished = false;
    let timer = timeoutMs === undefined ? undefined : setTimeout(stop, timerMs(timeoutMs), "timeout");
    const abort = (): void => stop("aborted");
    const stdout = collect(child.stdout);
    const stderr = collect(child.stderr);

    function collect(stream: Readable): Buffer[] {
      const chunks: Buffer[] = [];
      let room = options.maxOutputBytes;
      stream.on("error", () => {});
      stream.on("data", (chunk: Buffer) => {
        if (room > 0) chunks.push(chunk.subarray(0, room));
        room -= chunk.length;
        if (room >= 0) return;
        truncated = true;
        if (options.killOnOverflow) stop("overflow");
      });
      return chunks;
    }

    function killGroup(): void {
      try {
        (options.kill ?? process.kill)(-(pid as number), "SIGKILL");
      } catch {
        // The group is gone already, or belongs to another user now.
      }
    }

    function stop(end: "timeout" | "aborted" | "overflow"): void {
      if (ending !== undefined) return;
      killGroup();
      linger({ end });
    }

    function linger(how: Ending): void {
      ending = how;
      clearTimeout(timer);
      // The extra turn reads what is in the pipes, in case the event loop was stalled for the whole wait.
      timer = setTimeout(() => setImmediate(abandon), lingerMs);
    }

    function abandon(): void {
      if (finished) return;
      killGroup();
      child.unref();
      finish();
    }

    function finish(): void {
      finished = true;
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
      for (const stream of [child.stdin, child.stdout, child.stderr]) stream.destroy();
      resolve({ ...(ending as Ending), stdout: Buffer.concat(stdout), stderr: Buffer.concat(stderr), truncated });
    }

    signal?.addEventListener("abort", abort, { once: true });
    child.on("exit", (code, name) => {
      if (ending === undefined) linger(code === null ? { end: "signal", signal: String(name) } : { end: "exit", code });
    });
    child.on("close", finish);
    // A program need not read its input.
    child.stdin.on("error", () => {}).end(options.stdin);
  }).catch((cause: unknown) => {
    throw new UserError(`Cannot run ${command}: ${whyNotStarted(cause)}.`, { cause });
  });
}

function whyNotStarted(error: unknown): string {
  switch (codeOf(error)) {
    case "ENOENT":
      return "it does not exist, or the interpreter on its first line does not (check for CRLF line endings)";
    case "EACCES":
      return "permission denied; make it a file that this user may execute";
    case "E2BIG":
      return "its arguments and environment are too long";
    // Node's own message would quote the argument, which may be a secret.
    case "ERR_INVALID_ARG_VALUE":
      return "its name is empty, or an argument or variable holds a NUL character";
    default:
      return messageOf(error);
  }
}
