import type { Value } from "../../integration/value.js";
import { formatDuration } from "../../runtime/duration.js";
import { type Kill, type ProgramOptions, runProgram } from "../../runtime/subprocess.js";
import { fillMacros, stateMacros } from "../state-macros.js";
import type { AlertEvent, Sender } from "./event.js";
import { readTextMap } from "./spec.js";

export interface CommandHost {
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly kill: Kill;
}

/** The rest of the agent's environment holds its tokens. */
const inherited = ["PATH", "HOME", "LANG", "TZ", "TMPDIR"];

/** What Nagios calls each type of notice. */
const notificationTypes = new Map([
  ["recovery", "RECOVERY"],
  ["flapping_start", "FLAPPINGSTART"],
  ["flapping_stop", "FLAPPINGSTOP"],
]);

/**
 * Runs a program with the event as JSON on its standard input and in `ALERT_*` variables. Its arguments have parts of
 * the event only with `macros: true`.
 */
export function commandSender(host: CommandHost): Sender {
  return {
    concurrency: 4,
    batchSize: 1,
    async send([event], options, signal) {
      const macros = macrosOf(event);
      const words = (options.command as readonly Value[]).map((word) => fillMacros(String(word), macros));
      const env = { ...readTextMap(options, "env"), ...variablesOf(event) };
      await runCommand(host, words, { env, stdin: `${JSON.stringify(event)}\n`, signal });
      return "done";
    },
  };
}

/** Rejects, with what the program said, unless it exits with 0. */
export async function runCommand(
  host: CommandHost,
  [command = "", ...args]: readonly string[],
  options: Partial<Pick<ProgramOptions, "env" | "stdin" | "signal" | "timeoutMs">>,
): Promise<void> {
  const env = { ...Object.fromEntries(inherited.map((name) => [name, host.env[name]])), ...options.env };
  const result = await runProgram({ ...options, command, args, env, maxOutputBytes: 8192, kill: host.kill });
  if (result.end === "exit" && result.code === 0) return;
  const killed =
    result.end === "timeout" ? `did not finish within ${formatDuration(options.timeoutMs ?? 0)}` : "was killed";
  const how = result.end === "exit" ? `exited with ${result.code}` : killed;
  const said = result.stderr.toString().trim() || result.stdout.toString().trim();
  throw new Error(`${command} ${how}${said === "" ? "." : `: ${said}`}`);
}

/** A notice about a service is sent only while its host is up. */
function macrosOf(event: AlertEvent): ReadonlyMap<string, string> {
  return stateMacros({
    ...event,
    host: event.service,
    alias: event.alias ?? "",
    address: event.address ?? "",
    kind: event.host_check ? "host" : "service",
    hostState: event.unreachable ? "UNREACHABLE" : event.host_check && event.state !== "OK" ? "DOWN" : "UP",
    previousState: event.previous_state,
    hard: true,
    sinceMs: Date.parse(event.since),
    timeMs: Date.parse(event.time),
    notificationType: notificationTypes.get(event.type) ?? "PROBLEM",
  });
}

function variablesOf(event: AlertEvent): Record<string, string> {
  const textOf = (value: unknown): string => String(value ?? "").replaceAll("\0", "");
  return Object.fromEntries(Object.entries(event).map(([key, value]) => [`ALERT_${key.toUpperCase()}`, textOf(value)]));
}
