/** Placements as people see them: with their alert state, and with secrets masked. */
import type { CheckState } from "../alerting/describe.js";
import type { DispatchView, Move, Placement } from "../clusterchecks/view.js";
import { type RunResult, statusNames } from "../collector/report.js";
import { checkId, instanceName } from "../integration/check.js";
import { scrubText, scrubValue } from "../integration/scrub.js";
import type { Value } from "../integration/value.js";

export interface RowSources {
  readonly view: DispatchView;
  readonly stateOf: (identity: string) => CheckState | undefined;
  /** Option names to mask, beside the well-known ones. */
  readonly secretKeys: readonly string[];
}

/** In the order in which they need attention. */
export const rowStates = ["critical", "warning", "unknown", "overdue", "waiting", "pending", "ok"] as const;
export type RowState = (typeof rowStates)[number];

export interface PlacementRow extends Pick<Placement, "runner" | "waiting" | "isolated" | "history"> {
  readonly inPython: boolean;
  /** Why it is on its runner. */
  readonly why: string;
  readonly quarantined: boolean;
  /** Why it stays on a Datadog Agent, or why its data does not reach Datadog. Usually empty. */
  readonly remark: string;
  /** The ID that its runner shows. */
  readonly id: string;
  readonly check: string;
  readonly name: string;
  readonly provider: string;
  readonly source: string;
  readonly service: string;
  readonly node: string;
  readonly state: RowState;
  /** Such as `soft 2/3, acknowledged`. */
  readonly alert: string;
  /** What explains its state. A passive check has this, though it has no run. */
  readonly message: string;
  readonly lastResult: Omit<RunResult, "slotMs" | "metrics" | "message"> | null;
  readonly lastMove: Move | null;
}

export interface ConfiguredRow extends PlacementRow {
  readonly adIdentifiers: readonly string[];
  readonly initConfig: Value;
  /** With the patches for dispatch. */
  readonly instance: Value;
}

/** A threshold or a dependency can give a state that the run itself does not explain. It may hold secrets. */
export function messageFor({ lastResult }: Placement, alert: CheckState | undefined): string {
  return (alert?.state !== "OK" && alert?.output) || (lastResult?.message ?? "");
}

export function rowStateOf({ waiting, overdue, lastResult }: Placement, alert: CheckState | undefined): RowState {
  const name = alert?.state ?? (lastResult ? statusNames[lastResult.status] : "PENDING");
  const isCalm = name === "OK" || name === "PENDING";
  if (isCalm && waiting !== "") return "waiting";
  return isCalm && overdue ? "overdue" : (name.toLowerCase() as RowState);
}

export function rowOf(placement: Placement, sources: RowSources, id?: string): PlacementRow {
  const { check, runner, waiting, isolated, history, lastResult: last, lastMove: move } = placement;
  const alert = sources.stateOf(check.identity);
  return {
    id: id ?? sources.view.asDispatched(placement).id,
    check: check.name,
    name: instanceName(check.instance),
    provider: check.provider,
    source: check.source,
    service: check.serviceId,
    node: check.nodeName,
    runner,
    waiting,
    isolated,
    inPython: placement.inPython === true,
    why: placement.why ?? "",
    quarantined: placement.quarantined === true,
    remark: placement.remark ?? "",
    state: rowStateOf(placement, alert),
    alert: alert?.notes ?? "",
    history,
    message: scrubText(messageFor(placement, alert)),
    lastResult: last
      ? { startedAtMs: last.startedAtMs, durationMs: last.durationMs, status: last.status, failed: last.failed }
      : null,
    lastMove: move
      ? { atMs: move.atMs, from: move.from, to: move.to, reason: move.reason, checkId: checkId(check) }
      : null,
  };
}

export function configuredRowOf(placement: Placement, sources: RowSources): ConfiguredRow {
  const { id, check } = sources.view.asDispatched(placement);
  const initConfig = scrubValue(check.initConfig, sources.secretKeys);
  const instance = scrubValue(check.instance, sources.secretKeys);
  return { ...rowOf(placement, sources, id), adIdentifiers: check.adIdentifiers, initConfig, instance };
}
