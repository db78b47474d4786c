import { fileURLToPath } from "node:url";
import { UserError } from "../runtime/errors.js";
import { type Kill, runProgram } from "../runtime/subprocess.js";
import type { CustomModule } from "./protocol.js";

export interface Interpreter {
  readonly command: string;
  /** Its whole environment. */
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly kill: Kill;
}

/** What worker/muster_worker/scan.py prints. */
export interface Scan {
  readonly hasBase: boolean;
  readonly integrations: readonly string[];
  readonly modules: readonly ScannedModule[];
}

export interface ScannedModule extends CustomModule {
  readonly name: string;
  /** False for a folder without `__init__.py`, which can only hold helpers. */
  readonly isImportable: boolean;
  /** Its own files that Python cannot parse. */
  readonly faults: readonly { readonly path: string; readonly message: string }[];
  /** Neither it nor a helper of it has a fault. */
  readonly isSound: boolean;
}

/** `-B` keeps `__pycache__` out of checks.d, where it would count as an edit and could hide the next one. */
export const workerArguments = ["-B", fileURLToPath(new URL("worker/main.py", import.meta.url))];

/** Asks the interpreter what it can run. Rejects with a `UserError` if it does not tell. */
export async function scan({ command, env, kill }: Interpreter, folder: string, signal?: AbortSignal): Promise<Scan> {
  const args = [...workerArguments, "scan", folder];
  const result = await runProgram({ command, args, env, kill, signal, timeoutMs: 60_000, maxOutputBytes: 2 ** 24 });
  // A site's own start-up code may print before the scan does.
  const printed = lastLine(result.stdout);
  if (result.end === "exit" && result.code === 0 && printed.startsWith('{"hasBase"')) return JSON.parse(printed);
  const cause = result.end === "timeout" ? "it gave no answer within 60 s" : lastLine(result.stderr) || "no answer";
  throw new UserError(`${command} does not work as Python 3.9 or later: ${cause.slice(0, 300)}.`);
}

function lastLine(output: Buffer): string {
  return String(output).trimEnd().split("\n").at(-1) ?? "";
}
