import { fileURLToPath } from "node:url";
import { inspect } from "node:util";
import { messageOf, UserError } from "../runtime/errors.js";
import type { RunReport } from "./report.js";

export type Failure = Pick<RunReport, "stack"> & { readonly error: string };

/** A failure of code in another process, with that code's own stack. */
export class RunFailure extends Error {
  constructor(
    message: string,
    readonly where?: string,
  ) {
    super(message);
  }
}

const ownRoot = new URL("..", import.meta.url);
const hiddenFrames = [ownRoot.href, fileURLToPath(ownRoot), "node:", "<anonymous>)", "(index "];

/**
 * Describes what a check threw: its message with its cause, and those stack frames that are in the check's own code.
 */
export function describeFailure(thrown: unknown): Failure {
  if (thrown instanceof RunFailure) return { error: thrown.message, ...(thrown.where && { stack: thrown.where }) };
  if (!(thrown instanceof Error)) return { error: (typeof thrown === "string" && thrown) || inspect(thrown) };
  // The message need not be text: a check may have assigned a parsed response body to it.
  const given: unknown = messageOf(thrown) || thrown.name;
  const message = typeof given === "string" ? given : inspect(given);
  if (thrown instanceof UserError) return { error: message };
  // `fetch` says only "fetch failed", and leaves the reason to its cause.
  const cause = thrown.cause instanceof Error ? messageOf(thrown.cause) : "";
  const error = message.includes(cause) ? message : `${message}: ${cause}`;
  const frames = String(thrown.stack)
    .split("\n")
    .filter((line) => line.startsWith("    at ") && !hiddenFrames.some((place) => line.includes(place)));
  return frames.length === 0 ? { error } : { error, stack: frames.map((line) => line.trim()).join("\n") };
}

/** Calls an embedder's code. A method that is declared `void` may well be async, so a rejection is caught too. */
export function callSafely(action: () => unknown, onError: (error: unknown) => void): void {
  try {
    const result = action();
    if (result instanceof Promise) result.catch(onError);
  } catch (error) {
    onError(error);
  }
}

/** The report of a run that submitted nothing. */
export function failedReport(failure: Failure, startedAtMs: number, durationMs = 0): RunReport {
  return { startedAtMs, durationMs, metrics: [], serviceChecks: [], events: [], warnings: [], ...failure };
}
