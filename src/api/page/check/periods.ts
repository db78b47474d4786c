import type { TimelineSpan } from "../../../alerting/history/types.js";
import type { RowState } from "../../placement-rows.js";
import { stateOfName } from "../lib/states.js";

export interface Period {
  readonly startMs: number;
  /** The worst state in it, however short, so that no failure is too brief to see. Undefined when it has no data. */
  readonly state: RowState | undefined;
}

const worstFirst = ["CRITICAL", "WARNING", "UNKNOWN", "OK"] as const;

/** Cuts the last `windowMs` of a timeline into equal periods, oldest first. */
export function periodsOf(spans: readonly TimelineSpan[], windowMs: number, count: number): Period[] {
  const [endMs, lengthMs] = [spans.at(-1)?.endMs ?? 0, windowMs / count];
  return Array.from({ length: count }, (_, index) => {
    const startMs = endMs - windowMs + index * lengthMs;
    const within = spans.filter((span) => span.startMs < startMs + lengthMs && span.endMs > startMs);
    const worst = worstFirst.find((name) => within.some(({ state }) => state === name));
    return { startMs, state: worst && stateOfName(worst) };
  });
}
