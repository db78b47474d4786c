import pino from "pino";
import type { AgentContext } from "../agent/context.js";
import type { Settings } from "../agent/settings/table.js";
import { scrubUrls } from "../integration/scrub.js";
import { printable } from "./terminal.js";

const keptLines = 500;

const levels: Partial<Record<Settings["log_level"], string>> = { warning: "warn", critical: "fatal", off: "silent" };

/** Logs to standard error, which leaves standard output to results. */
export async function createLogger(settings: Settings): Promise<Pick<AgentContext, "log" | "recentLog">> {
  const options: pino.LoggerOptions = {
    level: levels[settings.log_level] ?? settings.log_level,
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
  };
  const format =
    (settings.log_format_json ?? !process.stderr.isTTY) ? (line: string): string => line : await readable();
  const scrub = (_key: string, value: unknown): unknown =>
    typeof value === "string" ? scrubUrls(value, settings["scrubber.additional_keys"]) : value;
  const recent: string[] = [];
  const write = (given: string): void => {
    // Each string is masked by itself, since a mask in the JSON text could swallow a quote.
    const line = /[=@]/.test(given) ? `${JSON.stringify(JSON.parse(given), scrub)}\n` : given;
    if (recent.push(line) >= 2 * keptLines) recent.splice(0, keptLines);
    process.stderr.write(format(line));
  };
  return { log: pino(options, { write }), recentLog: () => recent.slice(-keptLines) };
}

async function readable(): Promise<(line: string) => string> {
  const { prettyFactory } = await import("pino-pretty");
  const pretty = prettyFactory({
    colorize: process.stderr.hasColors?.() ?? false,
    singleLine: true,
    translateTime: "SYS:HH:MM:ss",
  });
  return (line) => {
    const entry: { msg?: string } = JSON.parse(line);
    return pretty({ ...entry, msg: printable(entry.msg ?? "") });
  };
}
