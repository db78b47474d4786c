import { shorten } from "../collector/result.js";
import { type Check, isPassive } from "../integration/check.js";
import { parseServiceId } from "../integration/origin.js";
import type { Problem } from "../integration/problem.js";
import type { HostDirectory } from "../listeners/hosts/directory.js";
import { addressOf } from "../listeners/hosts/host.js";
import { isOwnAncestor } from "../listeners/hosts/parents.js";
import { SetMap } from "../runtime/set-map.js";
import type { AlertIndex } from "./alert-index.js";
import type { CheckState } from "./describe.js";
import type { Reading } from "./results.js";
import { rulesOf } from "./rules.js";
import { nameOf, type Subject, serviceOf } from "./subject.js";

/** One host, as the API shows it. */
export interface HostState {
  readonly name: string;
  /** Empty if it has none. */
  readonly alias: string;
  readonly address: string;
  readonly groups: readonly string[];
  readonly parents: readonly string[];
  /** `PENDING` while its host check gives no result, and `UNCHECKED` if it has none. */
  readonly state: (typeof worstFirst)[number];
  readonly check: CheckState | null;
}

const worstFirst = ["DOWN", "UNREACHABLE", "PENDING", "UP", "UNCHECKED"] as const;

/** Whether the check has `host_check: true`, and belongs to a host. */
export function isHostCheck(check: Check): boolean {
  return asksToBeHostCheck(check) && isOfHost(check);
}

/** As in Nagios, a host whose check is WARNING is up, and one whose check is UNKNOWN is down. But a posted 1 means down. */
export function asHostReading(reading: Reading, check: Check): Reading {
  return reading.status < (isPassive(check) ? 1 : 2)
    ? { status: 0, output: reading.output }
    : { ...reading, status: 2 };
}

/** What notices say of a check's host. It is empty for a check that has none. */
export function hostSubjectOf(check: Check, directory: HostDirectory): Partial<Subject> {
  const host = directory.get(check.serviceId);
  if (host === undefined) return {};
  return { address: shorten(addressOf(host), 300), alias: shorten(host.alias, 300), host_check: isHostCheck(check) };
}

function isOfHost({ serviceId }: Check): boolean {
  return parseServiceId(serviceId).kind === "host";
}

/** Knows which check gives each host its state. */
export class HostChecks {
  /** By the host's name in lower case. */
  readonly #byHost = new SetMap<string, Check>();
  readonly #withoutHost = new Map<string, Check>();

  /** Follows a change of the checks. An edited check is in both lists. */
  update(removed: readonly Check[], added: readonly Check[]): void {
    for (const check of removed.filter(asksToBeHostCheck)) {
      const key = serviceOf(check).toLowerCase();
      for (const known of this.#byHost.get(key)) if (known.digest === check.digest) this.#byHost.delete(key, known);
      this.#withoutHost.delete(check.digest);
    }
    for (const check of added.filter(asksToBeHostCheck)) {
      if (isOfHost(check)) this.#byHost.add(serviceOf(check).toLowerCase(), check);
      else this.#withoutHost.set(check.digest, check);
    }
  }

  /** Of several, the first by identity counts, so that every leader takes the same. */
  of(host: string): Check | undefined {
    return [...this.#byHost.get(host.toLowerCase())].sort(byIdentity)[0];
  }

  *problems(): Iterable<Problem> {
    for (const check of this.#withoutHost.values()) {
      const message = `"${nameOf(check)}" has host_check: true, but belongs to no host. Give its file ad_identifiers that a host in hosts.d has.`;
      yield { severity: "warning", source: check.source, message };
    }
    for (const checks of this.#byHost.sets()) {
      const [first, ...others] = [...checks].sort(byIdentity) as [Check, ...Check[]];
      for (const other of others) {
        const message = `${serviceOf(first)} has two host checks, and takes its state from "${nameOf(first)}". Remove host_check from that or from "${nameOf(other)}".`;
        yield { severity: "warning", source: other.source, message };
      }
    }
  }
}

const byIdentity = (a: Check, b: Check): number => (a.identity < b.identity ? -1 : 1);

function asksToBeHostCheck(check: Check): boolean {
  return check.instance.host_check !== undefined && rulesOf(check).isHostCheck;
}

/** Works out from the host checks' alerts which hosts are down or unreachable. It keeps no state of its own. */
export class Hosts {
  readonly checks = new HostChecks();
  readonly #directory: HostDirectory;
  readonly #alerts: AlertIndex;

  constructor(directory: HostDirectory, alerts: AlertIndex) {
    this.#directory = directory;
    this.#alerts = alerts;
  }

  /**
   * The host checks that must all be down to explain a failure of this check: its own host's, or for a host check
   * those of the parents. Empty if none can, as when a parent has no host check, and so counts as up.
   */
  above(check: Check): Check[] {
    const own = isOfHost(check) ? this.checks.of(serviceOf(check)) : undefined;
    if (own === undefined) return [];
    if (own.digest !== check.digest) return [own];
    const parents = this.#parentsOf(serviceOf(check)).map((name) => this.checks.of(name));
    if (!parents.every((parent) => parent !== undefined)) return [];
    // Hosts on a cycle would explain one another, and nobody would be told.
    return isOwnAncestor(serviceOf(check), (name) => this.#parentsOf(name)) ? [] : parents;
  }

  /** The host check that keeps this check quiet: that of its host, or for an unreachable host that of a parent. */
  causeOf(check: Check, known = new Map<Check, boolean>()): Check | undefined {
    // A host that answers is up, whatever its parents do.
    if (isHostCheck(check) && !this.#alerts.get(check.identity)?.state.status) return undefined;
    const above = this.above(check);
    return above.every((hostCheck) => this.isOut(hostCheck, known)) ? above[0] : undefined;
  }

  /** Whether its host is hard down, or unreachable. `known` saves asking twice about an ancestor on several paths. */
  isOut(hostCheck: Check, known = new Map<Check, boolean>()): boolean {
    const state = this.#alerts.get(hostCheck.identity)?.state;
    if (!state?.status) return false;
    const isOut = state.hard || (known.get(hostCheck) ?? this.causeOf(hostCheck, known) !== undefined);
    known.set(hostCheck, isOut);
    return isOut;
  }

  /** A host without a host check is up. */
  stateOf(host: string): "UP" | "DOWN" | "UNREACHABLE" {
    const check = this.checks.of(host);
    if (check === undefined || !this.#alerts.get(check.identity)?.state.status) return "UP";
    return this.causeOf(check) === undefined ? "DOWN" : "UNREACHABLE";
  }

  /** Worst first. */
  list(describe: (check: Check) => CheckState): HostState[] {
    const states = this.#directory.all().map(({ name, alias, addresses, groups, parents }): HostState => {
      const hostCheck = this.checks.of(name);
      const check = hostCheck === undefined ? null : describe(hostCheck);
      const known = this.stateOf(name);
      const state = check === null ? "UNCHECKED" : known === "UP" && check.state !== "OK" ? "PENDING" : known;
      return { name, alias, address: addressOf({ name, addresses }), groups, parents, state, check };
    });
    const rank = ({ state }: HostState): number => worstFirst.indexOf(state);
    return states.sort((a, b) => rank(a) - rank(b) || (a.name < b.name ? -1 : 1));
  }

  #parentsOf(host: string): readonly string[] {
    const check = this.checks.of(host);
    return (check && this.#directory.get(check.serviceId)?.parents) ?? [];
  }
}
