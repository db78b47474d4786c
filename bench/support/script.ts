import { spawn } from "node:child_process";
import { once } from "node:events";
import { fileURLToPath } from "node:url";

/** Starts one of this folder's baselines, and resolves at its first line of output. */
export async function startScript(name: string, env: Record<string, string> = {}) {
  const child = spawn(process.execPath, [fileURLToPath(new URL(name, import.meta.url))], {
    env: { ...process.env, ...env },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const stop = () => {
    process.off("exit", stop);
    child.kill("SIGKILL");
  };
  process.on("exit", stop);
  const [output] = await Promise.race([once(child.stdout, "data"), once(child, "close").then(() => [])]);
  if (output === undefined) throw new Error(`${name} ended without output`);
  return { pid: child.pid!, line: String(output).trim(), stop };
}
