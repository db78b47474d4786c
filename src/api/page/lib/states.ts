import type { RowState } from "../../placement-rows.js";

export const stateLabels: Readonly<Record<RowState, string>> = {
  critical: "Critical",
  warning: "Warning",
  unknown: "Unknown",
  overdue: "Overdue",
  waiting: "Waiting",
  pending: "No result",
  ok: "OK",
};

/** From a run's status, which is 0 to 3. */
export function stateOfStatus(status: number): RowState {
  return (["ok", "warning", "critical"] as const)[status] ?? "unknown";
}

/** From a name such as `CRITICAL`. */
export function stateOfName(name: "OK" | "WARNING" | "CRITICAL" | "UNKNOWN" | "PENDING"): RowState {
  return name.toLowerCase() as RowState;
}

export function isFailing(state: RowState): boolean {
  return state === "critical" || state === "warning" || state === "unknown";
}
