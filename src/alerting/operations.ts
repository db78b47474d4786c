import type { RunResult, Status } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import { isPassive } from "../integration/check.js";
import { UserError } from "../runtime/errors.js";
import { type Caller, ForbiddenError, mayChange, mayRead } from "../transport/caller.js";
import { type Acknowledgement, type Alert, newId } from "./alert.js";
import type { TermContext } from "./alerting.js";
import { type CheckState, describe } from "./describe.js";
import { type Downtime, requireFuture } from "./downtimes/downtime.js";
import { DowntimeCommands } from "./downtimes/downtime-commands.js";
import type { AlertEngine } from "./engine.js";
import type { HostState } from "./hosts.js";
import { findChecks, requireOne } from "./lookup.js";
import { UnavailableError } from "./store.js";
import { nameOf, namespaceOf } from "./subject.js";

/** The checks that a command is for. */
export interface Target {
  readonly check: string;
  /** Checks that it may not read do not exist for it. */
  readonly caller: Caller;
  /** Without it, several matches are an error. */
  readonly all?: boolean;
}

const commitTimeoutMs = 10_000;
const maxDowntimes = 50;
const maxTargets = 20_000;
const worstFirst = ["CRITICAL", "WARNING", "UNKNOWN", "PENDING", "OK"];

/** The commands of `muster alerts`, and the results of passive checks. A change is confirmed only once it is stored. */
export class Operations {
  /** The downtimes by selector. */
  readonly downtimes: DowntimeCommands;
  readonly #engine: AlertEngine;
  readonly #context: TermContext;

  constructor(context: TermContext) {
    this.#engine = context.engine;
    this.#context = context;
    this.downtimes = new DowntimeCommands(context);
  }

  /** Undefined for a check of which there is nothing to say beyond its last result. */
  stateOf(identity: string): CheckState | undefined {
    const { alerts, dependencies, silent } = this.#engine;
    const check = alerts.get(identity)?.check ?? dependencies.dependents.get(identity) ?? silent.get(identity)?.check;
    return check && describe(check, this.#context);
  }

  /** Worst first. With no target, the checks that are passive or are not simply OK. */
  list(caller: Caller, target?: string): CheckState[] {
    const states = target === undefined ? this.#notable(caller) : this.#describe(this.#find(target, caller));
    const rank = ({ state }: CheckState): number => worstFirst.indexOf(state);
    return states.sort((a, b) => rank(a) - rank(b) || (a.identity < b.identity ? -1 : 1));
  }

  /** Every host of `hosts.d`, worst first. */
  hosts(): HostState[] {
    return this.#engine.hosts.list((check) => describe(check, this.#context));
  }

  recheck(target: Target): CheckState[] {
    const checks = this.#resolve(target);
    const asked = checks.filter((check) => !isPassive(check) && this.#context.view.runNow(check.digest));
    if (asked.length > 0) return this.#describe(asked);
    throw new UserError(
      checks.every(isPassive)
        ? `"${target.check}" is passive, so there is nothing to run. Post a result to its webhook, or set its state.`
        : `No Muster runner holds "${target.check}", and only they run a check on request. See \`muster explain\`.`,
    );
  }

  /** Sets a state by hand. It is hard at once, and lasts until the next result. */
  setState(target: Target, status: Status, output: string): Promise<CheckState[]> {
    const alerts = this.#resolve(target).map((check) => {
      const alert = this.#engine.alerts.getOrCreate(check);
      alert.seenMs = this.#context.clock.wall();
      alert.inheritedBreach = false;
      this.#engine.apply(alert, check, { status, output }, "final");
      return alert;
    });
    return this.#commit(alerts);
  }

  /** Takes the result of a passive check. */
  submit(name: string, result: Pick<RunResult, "status" | "message" | "metrics">): Promise<CheckState[]> {
    const matches = this.#engine.passivesNamed(name) ?? findChecks(this.#engine.passives(), name);
    // An annotation cannot take the operator's webhook away by using its name.
    const own = matches.filter(({ tenant }) => tenant === "");
    const checks = own.length > 0 ? own : matches;
    requireOne(checks, name, "Rename them, or put HOST/CHECK, NAMESPACE/SERVICE/CHECK or the ID in the path.");
    const check = checks[0] as Check;
    const alert = this.#engine.alerts.getOrCreate(check);
    this.#engine.receive(alert, check, { ...result, startedAtMs: this.#context.clock.wall() });
    return this.#commit([alert]);
  }

  acknowledge(target: Target, details: Omit<Acknowledgement, "atMs">): Promise<CheckState[]> {
    const alerts = this.#groupsOf(target, ({ state }) => state.status !== 0, "has no problem to acknowledge");
    return this.#change(alerts, "acknowledgement", () => ({ ...details, atMs: this.#context.clock.wall() }));
  }

  unacknowledge(target: Target): Promise<CheckState[]> {
    const alerts = this.#groupsOf(target, (alert) => alert.acknowledgement !== undefined, "is not acknowledged");
    return this.#change(alerts, "acknowledgement", () => undefined);
  }

  scheduleDowntime(target: Target, details: Omit<Downtime, "id">): Promise<CheckState[]> {
    requireFuture(details, this.#context.clock.wall());
    const checks = this.#resolve(target);
    const { alerts: index } = this.#engine;
    const full = checks.find(({ identity }) => (index.get(identity)?.downtimes.length ?? 0) >= maxDowntimes);
    if (full !== undefined) {
      throw new UserError(`"${nameOf(full)}" has ${maxDowntimes} downtimes. Cancel one, or use notification_period.`);
    }
    const downtime = { id: newId(), ...details };
    const alerts = checks.map((check) => index.getOrCreate(check));
    return this.#change(alerts, "downtimes", (alert) => [...alert.downtimes, downtime]);
  }

  /** Without an id, all of the check's. */
  cancelDowntime(target: Target, id: string | undefined): Promise<CheckState[]> {
    const cancels = (downtime: Downtime): boolean => id === undefined || downtime.id === id;
    if (this.#context.store.downtimes.all.some((downtime) => downtime.id === id)) {
      throw new UserError(`That downtime is by selector. Cancel it with \`muster alerts cancel-downtime ${id}\`.`);
    }
    const lack = `has no downtime ${id === undefined ? "of its own" : `with the id ${id}`}`;
    const alerts = this.#alertsOf(target, (alert) => alert.downtimes.some(cancels), lack);
    return this.#change(alerts, "downtimes", (alert) => alert.downtimes.filter((downtime) => !cancels(downtime)));
  }

  #describe(checks: Iterable<Check>): CheckState[] {
    return Array.from(checks, (check) => describe(check, this.#context));
  }

  #notable(caller: Caller): CheckState[] {
    const { alerts, dependencies, silent } = this.#engine;
    const checks = new Map(dependencies.dependents);
    for (const { check } of [...silent.values(), ...alerts.all]) if (check) checks.set(check.identity, check);
    return readable(checks.values(), caller).flatMap((check) => {
      const state = describe(check, this.#context);
      const calm = (state.state === "OK" || state.state === "PENDING") && state.notes === "";
      return calm && !isPassive(check) ? [] : state;
    });
  }

  #find(target: string, caller: Caller): Check[] {
    return findChecks(readable(this.#engine.candidates(target), caller), target, this.#context.view);
  }

  #resolve({ check, all, caller }: Target): Check[] {
    const found = this.#find(check, caller);
    const matches = found.filter((each) => mayChange(caller, namespaceOf(each)));
    if (matches.length === 0) {
      const where = namespaceOf(found[0] as Check) || "every namespace";
      throw new ForbiddenError(`You may see "${check}", but not change it. Ask for the right to silence in ${where}.`);
    }
    if (!all) requireOne(matches, check, "Give one of these IDs, or add --all.");
    if (matches.length <= maxTargets) return matches;
    throw new UserError(`"${check}" matches ${matches.length} checks, over the limit of ${maxTargets}. Narrow it.`);
  }

  /** Endpoints that made one notice are acknowledged as one. */
  #groupsOf(target: Target, qualifies: (alert: Alert) => boolean, lack: string): Alert[] {
    const { alerts, groups } = this.#engine;
    const named = this.#find(target.check, target.caller).map(({ identity }) => alerts.get(identity));
    const failing = new Set(
      named.flatMap((alert) => (alert?.state.status ? (alert.group?.problem.id ?? alert.key) : [])),
    );
    // A name that matches every endpoint of a Service is not ambiguous while they have just one problem between them.
    const isOneGroup = failing.size === 1 && named.some((alert) => alert?.group !== undefined);
    const chosen = new Set<Alert>();
    for (const alert of this.#alertsOf({ ...target, all: target.all || isOneGroup }, qualifies, lack)) {
      if (chosen.has(alert)) continue;
      for (const member of [alert, ...groups.othersOf(alert)].filter(qualifies)) chosen.add(member);
    }
    return [...chosen];
  }

  #alertsOf(target: Target, qualifies: (alert: Alert) => boolean, lack: string): Alert[] {
    const alerts = this.#resolve(target).flatMap(({ identity }) => this.#engine.alerts.get(identity) ?? []);
    const chosen = alerts.filter(qualifies);
    if (chosen.length === 0) throw new UserError(`"${target.check}" ${lack}. See \`muster alerts\`.`);
    return chosen;
  }

  /**
   * Sets an acknowledgement or downtimes. If that cannot be stored it is undone, so that a refusal silences nothing.
   */
  async #change<Key extends "acknowledgement" | "downtimes">(
    alerts: readonly Alert[],
    key: Key,
    valueFor: (alert: Alert) => Alert[Key],
  ): Promise<CheckState[]> {
    const earlier = alerts.map((alert) => ({ alert, value: alert[key], status: alert.state.status }));
    for (const alert of alerts) alert[key] = valueFor(alert);
    return this.#commit(alerts, () => {
      for (const { alert, value, status } of earlier) {
        const outdated = key === "acknowledgement" && alert.state.status !== status;
        if (outdated && value !== undefined) continue;
        const current = alert.check === undefined ? alert : this.#engine.alerts.getOrCreate(alert.check);
        current[key] = value;
        this.#engine.review(current, true);
      }
    });
  }

  async #commit(alerts: readonly Alert[], undo?: () => void): Promise<CheckState[]> {
    for (const alert of alerts) this.#engine.review(alert, true);
    const states = this.#describe(alerts.flatMap(({ check }) => check ?? []));
    const fault = await this.#context.store.commit(commitTimeoutMs);
    if (fault === undefined) return states;
    undo?.();
    const effect = undo === undefined ? "It is in effect, but a restart would lose it" : "Nothing was changed";
    throw new UnavailableError(`${fault.replace(/\.?$/, ".")} ${effect}. Try again.`);
  }
}

function readable(checks: Iterable<Check>, caller: Caller): Check[] {
  return [...checks].filter((check) => mayRead(caller, namespaceOf(check)));
}
