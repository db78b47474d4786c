// Describes one check's state for the API, the CLI and the status page.

import { statusNames } from "../collector/report.js";
import { type Check, checkId, isPassive } from "../integration/check.js";
import type { Acknowledgement } from "./alert.js";
import type { TermContext } from "./alerting.js";
import { type Downtime, isInEffect } from "./downtimes/downtime.js";
import { type Hosts, isHostCheck } from "./hosts.js";
import type { Outcome } from "./notices/channel.js";
import { rulesOf } from "./rules.js";
import { healthy, percentChange } from "./state.js";
import { nameOf, serviceOf } from "./subject.js";

/** One check's state, as the API shows it. Times are Unix milliseconds. */
export interface CheckState {
  readonly id: string;
  readonly identity: string;
  readonly name: string;
  readonly service: string;
  readonly state: (typeof statusNames)[number] | "PENDING";
  readonly type: "soft" | "hard";
  readonly attempt: number;
  readonly maxAttempts: number;
  readonly output: string;
  /** Null when no change is on record. */
  readonly sinceMs: number | null;
  readonly problemId: string | null;
  readonly flapping: boolean;
  readonly percentChange: number;
  /** The master whose failure makes it UNKNOWN, or the host whose outage keeps it quiet. */
  readonly failedMaster: string | null;
  readonly acknowledgement: Acknowledgement | null;
  /** Its own come last. */
  readonly downtimes: readonly (Downtime & { readonly inEffect: boolean })[];
  /** `pending` counts the notices that have not ended. */
  readonly reactions: readonly { name: string; pending: number; last: Outcome | null }[];
  /** Everything that qualifies the state, for people to read: `soft 2/3, acknowledged by ada`. It may be empty. */
  readonly notes: string;
}

function hostNote(check: Check, hosts: Hosts): string | false {
  if (isHostCheck(check)) {
    const state = hosts.stateOf(serviceOf(check));
    return state !== "UP" && `the host is ${state.toLowerCase()}`;
  }
  return hosts.causeOf(check) !== undefined && `its host is ${hosts.stateOf(serviceOf(check)).toLowerCase()}`;
}

export function describe(check: Check, { engine, view, clock }: TermContext): CheckState {
  const nowMs = clock.wall();
  const alert = engine.alerts.get(check.identity);
  const { state = healthy, acknowledgement = null } = alert ?? {};
  const { maxAttempts, checkPeriod, notificationPeriod } = rulesOf(check);
  const cause = engine.failures.failedMaster(check);
  // On a host that is down, a check keeps its own state, as in Nagios.
  const failed = cause?.isHost ? undefined : cause;
  const heardOf = alert !== undefined && (alert.startedMs !== 0 || state.changedMs !== 0);
  // A check with no alert shows the output of its latest run, if there was one.
  const lastOutput = heardOf ? undefined : view.placement(check.digest)?.lastResult?.message;
  const silent = engine.silent.get(check.identity);
  const soft = !state.hard && cause === undefined && silent === undefined;
  const downtimes = engine.downtimesOf(check, nowMs).map((each) => ({ ...each, inEffect: isInEffect(each, nowMs) }));
  const channels = [...(alert?.channels ?? [])];
  const reactions = channels.map(([name, { queue, last = null }]) => ({ name, pending: queue.length, last }));
  const notes = [
    soft && `soft ${state.attempt}/${maxAttempts}`,
    hostNote(check, engine.hosts),
    failed && `depends on ${nameOf(failed.master)}`,
    silent && `not reporting${state.status === 0 ? "" : `, last ${statusNames[state.status]}`}`,
    state.flapping && "flapping",
    acknowledgement && `acknowledged${acknowledgement.author && ` by ${acknowledgement.author}`}`,
    downtimes.length > 0 && (downtimes.some(({ inEffect }) => inEffect) ? "in downtime" : "downtime scheduled"),
    checkPeriod?.(nowMs) === false && "outside its check period",
    notificationPeriod?.(nowMs) === false && "outside its notification period",
    isPassive(check) && alert !== undefined && alert.staleMs > alert.seenMs && "stale",
    ...reactions.map(({ name, last }) => last?.result === "failed" && `${name} failed`),
  ];
  const ownOutput = heardOf ? alert.output : (lastOutput ?? "");
  const described: CheckState = {
    id: checkId(check),
    identity: check.identity,
    name: nameOf(check),
    service: serviceOf(check),
    state: failed ? "UNKNOWN" : heardOf || lastOutput !== undefined ? statusNames[state.status] : "PENDING",
    type: soft ? "soft" : "hard",
    attempt: state.attempt,
    maxAttempts,
    output: failed ? `Dependency failure: ${nameOf(failed.master)} is ${statusNames[failed.status]}` : ownOutput,
    sinceMs: (failed ? engine.alerts.get(failed.master.identity)?.state.sinceMs : state.sinceMs) || null,
    problemId: (state.status !== 0 && alert?.problem?.id) || null,
    flapping: state.flapping,
    percentChange: Math.round(percentChange(state.history) * 100) / 100,
    failedMaster: cause ? (cause.isHost ? serviceOf : nameOf)(cause.master) : null,
    acknowledgement,
    downtimes,
    reactions,
    notes: notes.filter(Boolean).join(", "),
  };
  if (silent === undefined) return described;
  const output = `It has stopped reporting. ${silent.reason}`;
  return { ...described, state: "UNKNOWN", output, sinceMs: Math.round(silent.sinceMs) };
}
