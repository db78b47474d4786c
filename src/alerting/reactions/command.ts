import type { Value } from "../../integration/value.js";
import { type Kill, runProgram } from "../../runtime/subprocess.js";
import type { AlertEvent, Sender } from "./event.js";
import { readTextMap } from "./spec.js";

export interface CommandHost {
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly kill: Kill;
}

/** The rest of the agent's environment holds its tokens. */
const inherited = ["PATH", "HOME", "LANG", "TZ", "TMPDIR"];

/** Runs a program with the event as JSON on its standard input and in `ALERT_*` variables, never in its arguments. */
export function commandSender(host: CommandHost): Sender {
  return {
    concurrency: 4,
    batchSize: 1,
    async send([event], options, signal) {
      const [command = "", ...args] = (options.command as readonly Value[]).map(String);
      const passedOn = Object.fromEntries(inherited.map((name) => [name, host.env[name]]));
      const env = { ...passedOn, ...readTextMap(options, "env"), ...variablesOf(event) };
      const stdin = `${JSON.stringify(event)}\n`;
      const result = await runProgram({ command, args, stdin, env, maxOutputBytes: 8192, signal, kill: host.kill });
      if (result.end === "exit" && result.code === 0) return "done";
      const how = result.end === "exit" ? `exited with ${result.code}` : "was killed";
      const said = result.stderr.toString().trim() || result.stdout.toString().trim();
      throw new Error(`${command} ${how}${said === "" ? "." : `: ${said}`}`);
    },
  };
}

function variablesOf(event: AlertEvent): Record<string, string> {
  const textOf = (value: unknown): string => String(value ?? "").replaceAll("\0", "");
  return Object.fromEntries(Object.entries(event).map(([key, value]) => [`ALERT_${key.toUpperCase()}`, textOf(value)]));
}
