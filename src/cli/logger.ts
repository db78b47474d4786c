import pino from "pino";
import type { Settings } from "../agent/settings/table.js";
import type { Logger } from "../runtime/logger.js";

const levels: Partial<Record<Settings["log_level"], string>> = { warning: "warn", critical: "fatal", off: "silent" };

/** Logs to standard error, which leaves standard output to results. */
export async function createLogger(settings: Settings): Promise<Logger> {
  const options: pino.LoggerOptions = {
    level: levels[settings.log_level] ?? settings.log_level,
    base: null,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level) => ({ level }) },
  };
  if (settings.log_format_json ?? !process.stderr.isTTY) return pino(options, process.stderr);
  const [{ prettyFactory }, { printable }] = await Promise.all([import("pino-pretty"), import("./terminal.js")]);
  const pretty = prettyFactory({
    colorize: process.stderr.hasColors?.() ?? false,
    singleLine: true,
    translateTime: "SYS:HH:MM:ss",
  });
  return pino(options, {
    write(line) {
      const entry: { msg?: string } = JSON.parse(line);
      process.stderr.write(pretty({ ...entry, msg: printable(entry.msg ?? "") }));
    },
  });
}
