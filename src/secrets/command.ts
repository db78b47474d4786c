import { stat } from "node:fs/promises";
import PQueue from "p-queue";
import { isMapping, type Mapping, type Value } from "../integration/value.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { type ProgramOptions, type ProgramResult, runProgram } from "../runtime/subprocess.js";
import { decodeText } from "../runtime/text.js";
import { Masker } from "./masker.js";
import { inBatches, type Outcome, type SecretRequest, type SecretSource, withoutTrailingBreaks } from "./source.js";

interface CommandOptions extends Pick<ProgramOptions, "command" | "args" | "env" | "maxOutputBytes" | "kill"> {
  readonly timeoutMs: number;
  readonly refreshMs: number;
  readonly allowGroupExec: boolean;
  readonly removeTrailingLineBreak: boolean;
  readonly logger: Logger;
}

const handlesPerCall = 100;
/**
 * This is enough halving to isolate several bad handles in a full batch. After more failures, the backend is at fault.
 */
const maxFailuresInARow = 24;

/**
 * Datadog's `secret_backend_command`. Datadog fails a whole call for one bad handle. Here each handle has its own
 * outcome, and a call that fails as a whole is repeated in halves until the handles at fault stand alone.
 */
export class CommandSource implements SecretSource {
  readonly refreshMs: number;
  readonly #options: CommandOptions;
  /** Handles that failed before have their own queue, so that calls that hang do not hold up the healthy ones. */
  readonly #queues = { healthy: new PQueue({ concurrency: 8 }), failedBefore: new PQueue({ concurrency: 4 }) };
  /** The program may repeat, in an error or on standard error, any value that it has given. */
  readonly #masker = new Masker();
  #lastComplaint = "";

  constructor(options: CommandOptions) {
    this.#options = options;
    this.refreshMs = options.refreshMs;
  }

  accepts(): boolean {
    return true;
  }

  async lookup(requests: readonly SecretRequest[], signal: AbortSignal): Promise<void> {
    await this.#checkPermissions();
    const healthy = requests.filter(({ failedBefore }) => !failedBefore);
    // The order is new each time, so that giving up early does not always fail the same good handles.
    const failedBefore = shuffled(requests.filter(({ failedBefore }) => failedBefore));
    await Promise.all([
      this.#search(healthy, this.#queues.healthy, signal),
      this.#search(failedBefore, this.#queues.failedBefore, signal),
    ]);
  }

  async #search(requests: readonly SecretRequest[], queue: PQueue, signal: AbortSignal): Promise<void> {
    let failuresInARow = 0;
    let lastError = "";
    const ask = async (batch: readonly SecretRequest[], depth: number): Promise<void> => {
      const call = async (): Promise<boolean> => {
        if (failuresInARow >= maxFailuresInARow) return false;
        const error = await this.#call(batch, signal);
        failuresInARow = error === undefined ? 0 : failuresInARow + 1;
        lastError = error ?? lastError;
        if (error !== undefined && batch.length === 1) batch[0]?.settle({ error });
        return error === undefined || batch.length === 1;
      };
      if (await queue.add(call, { priority: depth })) return;
      if (failuresInARow >= maxFailuresInARow) for (const { settle } of batch) settle({ error: lastError });
      else await Promise.all(inBatches(batch, Math.ceil(batch.length / 2)).map((half) => ask(half, depth + 1)));
    };
    await Promise.all(inBatches(requests, handlesPerCall).map((batch) => ask(batch, 0)));
  }

  /** Settles the batch, or tells why the call failed as a whole. */
  async #call(batch: readonly SecretRequest[], signal: AbortSignal): Promise<string | undefined> {
    const { command, args, env, maxOutputBytes, timeoutMs, kill } = this.#options;
    const stdin = JSON.stringify({ version: "1.0", secrets: batch.map(({ handle }) => handle) });
    const limits = { maxOutputBytes, killOnOverflow: true, timeoutMs };
    const result = await runProgram({ command, args, env, stdin, kill, signal, ...limits });
    signal.throwIfAborted();

    const reply = parseReply(result.stdout);
    // The masker learns the values before anything is logged, even from a failed call, since stderr may repeat them.
    for (const answer of Object.values(reply ?? {})) {
      const value = field(answer, "value");
      if (typeof value === "string") this.#masker.add(value);
    }
    const failure = this.#failureOf(result) ?? (reply ? undefined : "printed something other than a JSON object");
    this.#logStderr(result.stderr, failure !== undefined);
    if (failure !== undefined) return `the secret backend ${command} ${failure}`;
    for (const { handle, settle } of batch) {
      settle(this.#outcomeOf(reply && Object.hasOwn(reply, handle) ? reply[handle] : undefined));
    }
    return undefined;
  }

  #failureOf(result: ProgramResult): string | undefined {
    const { maxOutputBytes, timeoutMs } = this.#options;
    if (result.truncated) return `printed more than ${maxOutputBytes} bytes; raise secret_backend_output_max_size`;
    if (result.end === "signal") return `was ended by ${result.signal}`;
    if (result.end !== "exit")
      return `did not finish in ${timeoutMs / 1000} s; mend it or raise secret_backend_timeout`;
    return result.code === 0 ? undefined : `exited with code ${result.code}; its standard error is in the log`;
  }

  #outcomeOf(answer: Value | undefined): Outcome {
    if (answer === undefined) return { error: "the secret backend left it out of its reply" };
    const [text, error] = [field(answer, "value") ?? "", field(answer, "error")];
    const said = typeof error === "string" ? error : JSON.stringify(error);
    if (error) return { error: `the secret backend says: ${this.#masker.mask(said)}` };
    if (!isMapping(answer) || typeof text !== "string") {
      return { error: 'the secret backend must answer with {"value": "<text>"} for each handle' };
    }
    const value = this.#options.removeTrailingLineBreak ? withoutTrailingBreaks(text) : text;
    return value === "" ? { error: "the secret backend gave an empty value" } : { value };
  }

  /** Standard error goes only to the log. It may mention any handle, and problems are shown to tenants too. */
  #logStderr(bytes: Buffer, failed: boolean): void {
    const { logger } = this.#options;
    const stderr = this.#masker.mask(bytes.toString()).trim().slice(-2000);
    if (stderr === "") return;
    const isNews = failed && stderr !== this.#lastComplaint;
    if (isNews) this.#lastComplaint = stderr;
    logger[isNews ? "warn" : "debug"]({ stderr }, "The secret backend wrote to standard error");
  }

  async #checkPermissions(): Promise<void> {
    const { command, allowGroupExec } = this.#options;
    const { mode } = await stat(command).catch((error: unknown) => {
      throw new Error(`cannot use secret_backend_command (${messageOf(error)}); give the path of a program`);
    });
    if ((mode & (allowGroupExec ? 0o027 : 0o077)) === 0) return;
    const otherFix = (mode & 0o027) === 0 ? ", or set secret_backend_command_allow_group_exec_perm" : "";
    const found = `the secret backend ${command} is open to other users (mode ${(mode & 0o777).toString(8)})`;
    throw new Error(`${found}; run chmod ${allowGroupExec ? 750 : 700} on it${otherFix}`);
  }
}

/** The parser's message is never shown, because it quotes the text. */
function parseReply(stdout: Buffer): Mapping | undefined {
  try {
    const reply: unknown = JSON.parse(decodeText(stdout));
    return isMapping(reply) ? reply : undefined;
  } catch {
    return undefined;
  }
}

/** Finds a field in any letter case, as Go does when it reads JSON. */
function field(answer: Value, name: string): Value | undefined {
  return isMapping(answer) ? Object.entries(answer).find(([key]) => key.toLowerCase() === name)?.[1] : undefined;
}

function shuffled<T>(items: readonly T[]): T[] {
  const ranked = items.map((item) => ({ item, rank: Math.random() }));
  return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
}
