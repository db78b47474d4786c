import { inspect } from "node:util";
import { isMapping } from "../integration/value.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { maskData } from "./masking.js";

export type LogLevel = "debug" | "info" | "warn" | "error";

/** Each method takes a message, fields, or both in either order. */
export type CheckLog = Readonly<Record<LogLevel, (first: unknown, second?: unknown) => void>>;

/** Receives a line whose fields are plain data. */
export type LogSink = (level: LogLevel, fields: object, message: string) => void;

/** Gives a check its `this.log`. */
export function checkLog(sink: LogSink): CheckLog {
  const method =
    (level: LogLevel): CheckLog[LogLevel] =>
    (first, second) => {
      const parts = second === undefined ? [first] : [first, second];
      const fields = parts.find((part) => isMapping(part) && !(part instanceof Error));
      const words = parts.filter((part) => part !== fields).map((part) => (Array.isArray(part) ? inspect(part) : part));
      sink(level, plain(fields ?? {}), words.map(messageOf).join(" "));
    };
  return { debug: method("debug"), info: method("info"), warn: method("warn"), error: method("error") };
}

export function maskedSink(log: Logger, check: string, mask: (text: string) => string): LogSink {
  return (level, fields, message) => log[level]({ ...(maskData({ ...fields }, mask) as object), check }, mask(message));
}

function plain(fields: unknown): object {
  try {
    return JSON.parse(JSON.stringify(fields, (_key, value) => (value instanceof Error ? value.message : value)));
  } catch {
    return { fields: inspect(fields, { maxStringLength: null }) };
  }
}
