import type { DispatchView } from "../../clusterchecks/view.js";
import { shorten } from "../../collector/result.js";
import { type Check, intervalMs } from "../../integration/check.js";
import { parseServiceId } from "../../integration/origin.js";
import { scrubUrls } from "../../integration/scrub.js";
import { SetMap } from "../../runtime/set-map.js";
import type { Alert } from "../alert.js";
import type { AlertIndex } from "../alert-index.js";
import { ownerOf, type Subject } from "../subject.js";
import type { ProblemRef } from "./channel.js";

/** The endpoints of one Service that failed together. Each member's alert has a copy, so it survives with any of them. */
export interface EndpointGroup {
  /** What the checks of the Service's endpoints have in common. */
  readonly key: string;
  /** That of the first member. */
  readonly problem: ProblemRef;
  readonly subject: Subject;
}

/** The endpoints that were asked to run, and whose results a first notice still waits for. */
interface Wait {
  readonly askedMs: number;
  readonly unheard: Set<Check>;
}

/** Endpoints run at different times, so problems that begin an interval apart are together, within these bounds. */
const [minTogetherMs, maxTogetherMs] = [30_000, 300_000];
/** The longest that a first notice waits to learn how the other endpoints are. */
const maxWaitMs = 5000;
const maxListed = 20;

/** Knows which checks are for the endpoints of one Service, and which of their problems began together. */
export class EndpointGroups {
  readonly #alerts: AlertIndex;
  readonly #view: DispatchView;
  /** By key, the digests of the checks. */
  readonly #siblings = new SetMap<string, string>();
  /** By key, the alerts that are in a group. One Service may have several groups. */
  readonly #grouped = new SetMap<string, Alert>();
  /** By key, the latest wait. Endpoints that fail at once share it, so that each of the rest is run only once. */
  readonly #waits = new Map<string, Wait>();
  /** A problem waits only once. */
  readonly #waitsByProblem = new WeakMap<ProblemRef, Wait>();

  constructor(alerts: AlertIndex, view: DispatchView) {
    this.#alerts = alerts;
    this.#view = view;
  }

  checksChanged(removed: readonly Check[], added: readonly Check[]): void {
    for (const [checks, change] of [
      [removed, "delete"],
      [added, "add"],
    ] as const) {
      for (const check of checks) {
        const key = endpointOf(check)?.key;
        if (key === undefined) continue;
        this.#siblings[change](key, check.digest);
        if (this.#siblings.get(key).size === 0) this.#waits.delete(key);
      }
    }
  }

  /** Lists an alert under its group, which may be one that an earlier leader stored. */
  track(alert: Alert): void {
    if (alert.group !== undefined) this.#grouped.add(alert.group.key, alert);
  }

  /** Puts a hard problem in the group that began with it, if there is one, and returns a member of that. */
  join(alert: Alert): Alert | undefined {
    const { state, check, problem } = alert;
    if (state.status === 0 || !state.hard || check === undefined || problem === undefined) return undefined;
    for (const member of this.#grouped.get(endpointOf(check)?.key ?? "")) {
      const isOpen = member.isPaged && this.#alerts.all.has(member);
      if (!isOpen || member.group === undefined || !areTogether(check, problem, member.group.problem)) continue;
      alert.group = member.group;
      this.track(alert);
      return member;
    }
    return undefined;
  }

  /** Takes an alert out of its group once it is OK and its notices have ended. Returns whether it did. */
  leaveIfOver(alert: Alert): boolean {
    if (alert.group === undefined || alert.state.status !== 0 || alert.hasUnfinishedNotices) return false;
    this.#grouped.delete(alert.group.key, alert);
    alert.group = undefined;
    return true;
  }

  /** The other members of the alert's group. */
  *othersOf(alert: Alert): Iterable<Alert> {
    const { group } = alert;
    if (group === undefined) return;
    for (const other of this.#grouped.get(group.key)) {
      if (other !== alert && other.group?.problem.id === group.problem.id && this.#alerts.all.has(other)) yield other;
    }
  }

  /**
   * Whether the first notice should wait, since some endpoint has not run since the problem began. Those are run at once.
   */
  awaitsSiblings({ check, problem, group }: Alert, nowMs: number): boolean {
    const key = check && endpointOf(check)?.key;
    if (group !== undefined || check === undefined || problem === undefined || key === undefined) return false;
    const isRunning = (wait?: Wait): boolean => wait !== undefined && Math.abs(nowMs - wait.askedMs) < maxWaitMs;
    const shared = isRunning(this.#waits.get(key)) ? this.#waits.get(key) : undefined;
    const wait = this.#waitsByProblem.get(problem) ?? shared ?? this.#ask(key, check, problem, nowMs);
    this.#waitsByProblem.set(problem, wait);
    for (const sibling of isRunning(wait) ? wait.unheard : []) {
      if (!this.#hasReported(sibling, problem)) return true;
      wait.unheard.delete(sibling);
    }
    return false;
  }

  /** Makes an endpoint's problem the first of a group. `subjectOf` gives the subject of each failing endpoint. */
  open(alert: Alert, subjectOf: (check: Check) => Subject): void {
    const { check, problem } = alert;
    const key = check && endpointOf(check)?.key;
    if (check === undefined || problem === undefined || key === undefined) return;
    alert.group = { key, problem, subject: jointSubject(check, this.#failingWith(check, problem), subjectOf) };
    this.track(alert);
  }

  /**
   * Makes the group's subject name the endpoints that fail now, since some may have joined or recovered after its first
   * notice. Its identity stays, and it gains no tag, so that a receiver finds the problem that it has.
   */
  rename(alert: Alert, subjectOf: (check: Check) => Subject): void {
    const { check, group } = alert;
    if (check === undefined || group === undefined) return;
    const failing = this.#failingWith(check, group.problem);
    const [first, ...others] = alert.state.status === 0 ? failing : [check, ...failing];
    if (first === undefined) return;
    const firstTold = (each: Check): Subject => this.#alerts.get(each.identity)?.subject ?? subjectOf(each);
    const now = jointSubject(first, others, firstTold);
    const tags = group.subject.tags.filter((tag) => now.tags.includes(tag));
    const renamed = { ...group, subject: { ...now, identity: group.subject.identity, tags } };
    for (const member of [alert, ...this.othersOf(alert)]) member.group = renamed;
  }

  /** The other endpoints that fail, and are in the group of this problem or will join it. */
  #failingWith(check: Check, problem: ProblemRef): Check[] {
    return this.#siblingsOf(check).filter(({ identity }) => {
      const other = this.#alerts.get(identity);
      if (!other?.state.status || other.problem === undefined) return false;
      return other.group ? other.group.problem.id === problem.id : areTogether(check, problem, other.problem);
    });
  }

  /** A check that no runner can be asked to run is not waited for. */
  #ask(key: string, check: Check, problem: ProblemRef, nowMs: number): Wait {
    const unheard = this.#siblingsOf(check).filter((sibling) => !this.#hasReported(sibling, problem));
    const wait = { askedMs: nowMs, unheard: new Set(unheard.filter(({ digest }) => this.#view.runNow(digest))) };
    this.#waits.set(key, wait);
    return wait;
  }

  #hasReported({ identity, digest }: Check, { sinceMs }: ProblemRef): boolean {
    if (this.#alerts.get(identity)?.state.status) return true;
    return (this.#view.placement(digest)?.lastResult?.startedAtMs ?? 0) >= sinceMs;
  }

  #siblingsOf(check: Check): Check[] {
    const digests = [...this.#siblings.get(endpointOf(check)?.key ?? "")];
    return digests.flatMap((digest) => (digest === check.digest ? [] : (this.#view.placement(digest)?.check ?? [])));
  }
}

/** Undefined unless the check is one of an endpoint, or a ServiceMonitor's scrape of one. */
function endpointOf(check: Check): { readonly key: string; readonly address: string } | undefined {
  const { kind, path, owner } = parseServiceId(check.serviceId);
  if (kind === "service" && check.provider === "monitors") {
    const { url } = check.instance;
    return { key: `${check.source}|${owner}`, address: shorten(scrubUrls(String(url)), 100) };
  }
  if (kind !== "endpoint") return undefined;
  const address = path.slice(owner.length + 1);
  // An instance's name may hold the address too.
  return { key: check.identity.replaceAll(address, ""), address };
}

function areTogether(check: Check, one: ProblemRef, other: ProblemRef): boolean {
  return Math.abs(one.sinceMs - other.sinceMs) <= Math.min(Math.max(intervalMs(check), minTogetherMs), maxTogetherMs);
}

/** Names the Service in place of one endpoint, and keeps the tags that all the failing endpoints have. */
function jointSubject(first: Check, others: readonly Check[], subjectOf: (check: Check) => Subject): Subject {
  const subject = subjectOf(first);
  if (others.length === 0) return subject;
  const theirTags = others.slice(0, maxListed).map((check) => subjectOf(check).tags);
  const addresses = [first, ...others].flatMap((check) => endpointOf(check)?.address ?? []);
  return {
    ...subject,
    // A scrape's own name has its address.
    name: first.provider === "monitors" ? (subject.name.split("/", 1)[0] as string) : subject.name,
    service: shorten(ownerOf(first), 500),
    target: undefined,
    tags: subject.tags.filter((tag) => theirTags.every((tags) => tags.includes(tag))),
    endpoints: addresses.sort().slice(0, maxListed),
    endpoint_count: addresses.length,
  };
}
