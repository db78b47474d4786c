// Sends one batch in as many requests as it takes.
import type { Attempt, Delivery } from "./send-queue.js";

/** What became of a request. After `split`, each of the parts goes in a request of its own. */
export type Outcome<T> = Delivery | { readonly kind: "split"; readonly parts: readonly (readonly T[])[] };

export function halves<T>(all: readonly T[]): Outcome<T> {
  return { kind: "split", parts: [all.slice(0, all.length >> 1), all.slice(all.length >> 1)] };
}

/** The parts are sent in order, and a retry goes on at the one that failed. */
export function inParts<T>(
  all: readonly T[],
  send: (part: readonly T[], signal: AbortSignal) => Promise<Outcome<T>>,
  itemsOf: (part: readonly T[]) => number = (part) => part.length,
): Attempt {
  const parts = [all];
  let lost = 0;
  let reason: string | undefined;
  return async (signal) => {
    for (let part = parts[0]; part !== undefined; part = parts[0]) {
      const outcome = await send(part, signal);
      if (outcome.kind === "retry" || (part === all && outcome.kind !== "split")) return outcome;
      parts.splice(0, 1, ...(outcome.kind === "split" ? outcome.parts : []));
      if (outcome.kind !== "refused") continue;
      lost += outcome.items ?? itemsOf(part);
      reason = outcome.reason;
    }
    return reason === undefined ? { kind: "sent" } : { kind: "refused", items: lost, reason };
  };
}
