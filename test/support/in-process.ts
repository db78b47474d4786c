import PQueue from "p-queue";
import { vi } from "vitest";
import { commands } from "../../src/cli/command-table.js";
import { runProgram } from "../../src/cli/program.js";
import { printable } from "../../src/cli/terminal.js";
import { UserError } from "../../src/runtime/errors.js";

/** A command borrows this process's variables, folder and output, so only one runs at a time. */
const queue = new PQueue({ concurrency: 1 });

/** Does what `src/cli/main.ts` does, inside the test's process. */
export function runInProcess(args: string[], env: NodeJS.ProcessEnv, cwd?: string) {
  return queue.add(async () => {
    const own = { env: process.env, cwd: process.cwd() };
    const result = { code: 1, stdout: "", stderr: "" };
    const spies = (["stdout", "stderr"] as const).map((name) =>
      vi.spyOn(process[name], "write").mockImplementation((text) => {
        result[name] += text;
        return true;
      }),
    );
    const stop = new AbortController();
    try {
      process.env = env;
      process.chdir(cwd ?? own.cwd);
      result.code = await runProgram(commands, args, stop.signal);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      result.stderr += `muster: ${printable(error.message)}\n`;
    } finally {
      stop.abort();
      for (const spy of spies) spy.mockRestore();
      process.env = own.env;
      process.chdir(own.cwd);
    }
    return result;
  });
}
