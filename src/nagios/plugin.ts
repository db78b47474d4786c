import { stat } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { UserError } from "../runtime/errors.js";
import { yieldToEventLoop } from "../runtime/loops.js";
import { type ProgramResult, runProgram } from "../runtime/subprocess.js";
import type { CacheManager } from "./cache-manager.js";

/** A state from 0 (OK) to 3 (UNKNOWN), and the text that a plugin prints. */
export interface PluginResult {
  readonly status: 0 | 1 | 2 | 3;
  readonly output: string;
}

/** With `failed`, the status is Muster's and not the plugin's, which could not give one. */
export type PluginOutcome = PluginResult & { readonly failed?: true };

export interface PluginHost {
  readonly folders: readonly string[];
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly cacheManager?: CacheManager | undefined;
  /** The namespace whose check this is. Its plugins share cached values with no other's. */
  readonly tenant?: string;
}

const maxOutputBytes = 64 * 1024;
/**
 * How long plugins may keep starting in one turn of the event loop. The collector takes such a turn as slow, and then
 * keeps further runs in its own queue, where their timeouts have not begun.
 */
const turnMs = 30;
/** The present turn of the event loop, if a plugin has started in it. All runners of a process share that loop. */
let turn: { readonly endsAtMs: number; readonly next: Promise<void> } | undefined;

export function statusOf(code: number): PluginResult["status"] {
  return code === 0 || code === 1 || code === 2 ? code : 3;
}

/** Runs a plugin with no shell. Rejects, with a `UserError`, when it cannot be started. */
export async function runPlugin(
  host: PluginHost,
  [name = "", ...args]: readonly string[],
  timeoutMs: number,
  signal: AbortSignal,
): Promise<PluginOutcome> {
  const command = await findPlugin(host.folders, name);
  const run = (variables = {}): Promise<ProgramResult> =>
    inTurn(() => runProgram({ command, args, env: { ...variables, ...host.env }, maxOutputBytes, timeoutMs, signal }));
  const result = await (host.cacheManager?.during(`${host.tenant ?? ""}:${command}`, run) ?? run());
  signal.throwIfAborted();
  if (result.end === "signal") return { status: 3, output: `${basename(name)} was ended by ${result.signal}` };
  if (result.end !== "exit")
    return { status: 2, output: `${basename(name)} timed out after ${timeoutMs / 1000} s`, failed: true };

  const status = statusOf(result.code);
  const stdout = result.stdout.toString();
  if (stdout.trim() !== "")
    return { status, output: result.stdout.length < maxOutputBytes ? stdout : withoutCutValue(stdout) };
  const stderr = result.stderr.toString().trim().replaceAll("|", "¦");
  return { status, output: stderr ? `(No output on stdout) stderr: ${stderr}` : "(No output returned from plugin)" };
}

/** Starting a process blocks ours for milliseconds, so a thousand at once would hold up heartbeats for seconds. */
async function inTurn<T>(start: () => Promise<T>): Promise<T> {
  while (turn !== undefined && performance.now() > turn.endsAtMs) await turn.next;
  turn ??= {
    endsAtMs: performance.now() + turnMs,
    next: yieldToEventLoop().then(() => {
      turn = undefined;
    }),
  };
  return start();
}

/** Drops the last word of output that was cut at a limit, if it is performance data and so may be half a number. */
export function withoutCutValue(text: string): string {
  // After the first line, performance data starts only at another bar.
  const bar = text.indexOf("|", text.indexOf("\n") + 1);
  return bar < 0 ? text : text.slice(0, Math.max(text.lastIndexOf(" "), text.lastIndexOf("\n"), bar));
}

/** `name` is a file's name, or the whole path of a file directly in one of the folders. */
export async function findPlugin(folders: readonly string[], name: string): Promise<string> {
  const paths = folders
    .map((folder) => resolve(folder, name))
    .filter((path, index) => dirname(path) === join(folders[index] ?? "", "."));
  if (paths.length === 0 && folders.length > 0) {
    throw new UserError(
      `The plugin "${name}" is outside nagios.plugin_dirs (${folders.join(", ")}). Write its name alone, or add its folder to that setting.`,
    );
  }
  for (const path of paths) if ((await stat(path).catch(() => undefined))?.isFile()) return path;
  throw new UserError(
    `There is no plugin "${name}" in nagios.plugin_dirs (${folders.join(", ") || "empty"}). Install it there, or add its folder to that setting.`,
  );
}
