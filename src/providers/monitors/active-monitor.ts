import type { ConfigSink } from "../../autodiscovery/provider.js";
import type { Problem } from "../../integration/problem.js";
import { failedTerm, formatSelector, formatTerm, matchesLabels } from "../../integration/selector.js";
import type { Described } from "../../kubernetes/monitors/facts.js";
import type { Monitor } from "../../kubernetes/monitors/monitor.js";
import { describeField, type MonitorRecord, sentenceOf } from "../../kubernetes/monitors/record.js";
import { targetOf } from "../../kubernetes/monitors/target.js";
import { UserError } from "../../runtime/errors.js";
import { type Scrape, Scrapes, scopeOf } from "./scrapes.js";
import type { Group, SelectedObjects } from "./selected-objects.js";

/** What became of one group's candidates that are not scraped. Each list has an entry for each job. */
interface Leftovers {
  readonly candidates: number;
  readonly dropped: readonly boolean[];
  readonly errors: readonly (string | undefined)[];
}

const maxErrors = 10;

/** Keeps one monitor's scrapes and problems in step with the objects that it selects. */
export class ActiveMonitor {
  #record: MonitorRecord;
  readonly #objects: SelectedObjects;
  readonly #scrapes = new Scrapes();
  /** Every group that it selects. */
  readonly #groups = new Map<string, Leftovers>();
  readonly #withErrors = new Map<string, Leftovers>();
  readonly #stale = new Set<string>();
  #isAllStale = true;

  constructor(record: MonitorRecord, objects: SelectedObjects) {
    this.#record = record;
    this.#objects = objects;
  }

  get record(): MonitorRecord {
    return this.#record;
  }

  /** A record without a `monitor` withdraws every scrape. */
  set record(record: MonitorRecord) {
    this.#record = record;
    this.markAll();
  }

  get isAllStale(): boolean {
    return this.#isAllStale;
  }

  markAll(): void {
    this.#isAllStale = true;
  }

  /** Returns whether the change concerns this monitor. Its namesake does, since a warning may say why it is left out. */
  mark(versions: readonly Described[], groups: Iterable<string>): boolean {
    const { monitor, name } = this.#record;
    if (!versions.some((object) => object.name === name || matchesLabels(monitor?.selector ?? [], object.labels)))
      return false;
    for (const group of groups) this.#stale.add(group);
    return true;
  }

  /** Whether the objects of one of its namespaces are not all known. What it gave for those then stays as it is. */
  get hasUnread(): boolean {
    const { monitor } = this.#record;
    if (monitor === undefined) return false;
    return this.#objects
      .neededBy(monitor)
      .some((watch) =>
        monitor.namespaces.some((name) => (name === "" ? watch.unread?.length !== 0 : !watch.hasRead(name))),
      );
  }

  /** Reports what has changed. It yields now and then, and what changes meanwhile needs another call. */
  *refresh(sink: ConfigSink): Generator<void> {
    const record = this.#record;
    const { monitor, source } = record;
    const groups = new Set(this.#stale);
    this.#stale.clear();
    if (this.#isAllStale)
      for (const group of [...this.#groups.keys(), ...(monitor ? this.#objects.groupsOf(monitor) : [])])
        groups.add(group);
    this.#isAllStale = false;
    const watches = monitor ? this.#objects.neededBy(monitor) : [];
    for (const key of groups) {
      if (!watches.every((watch) => watch.hasRead(key.slice(0, key.indexOf("/"))))) continue;
      yield* this.#refreshGroup(key, monitor, monitor && this.#objects.group(monitor, key));
    }
    yield* this.#scrapes.report(record, sink);
    const problems = [...record.problems, ...(monitor ? this.#problems(monitor) : [])];
    sink.update({ key: source, configs: [], problems, scope: scopeOf(record) });
  }

  *#refreshGroup(key: string, monitor: Monitor | undefined, group: Group | undefined): Generator<void> {
    const { candidates = [], serviceId = "" } = group ?? {};
    const scrapes: Scrape[] = [];
    const leftovers = { candidates: 0, dropped: [] as boolean[], errors: [] as string[] };
    for (const labels of candidates) {
      leftovers.candidates++;
      for (const [index, job] of (monitor?.jobs ?? []).entries()) {
        try {
          const target = targetOf(job, labels);
          if (typeof target === "object") scrapes.push({ ...target, job, index, serviceId });
          else leftovers.dropped[index] ||= target === "dropped";
        } catch (error) {
          if (!(error instanceof UserError)) throw error;
          const address = labels.get("__address__")?.slice(0, 200);
          leftovers.errors[index] ??= `The target ${address} is not scraped. ${sentenceOf(error.message)}`;
        }
        yield;
      }
    }
    this.#scrapes.set(key, scrapes);
    if (group) this.#groups.set(key, leftovers);
    else this.#groups.delete(key);
    if (leftovers.errors.length > 0) this.#withErrors.set(key, leftovers);
    else this.#withErrors.delete(key);
  }

  #problems(monitor: Monitor): Problem[] {
    const { source, place } = this.#record;
    const problem = (severity: Problem["severity"], path: string, text: string): Problem => ({
      severity,
      source,
      message: `${describeField(place, path)}: ${text}`,
    });
    const isKnown = !this.hasUnread;
    const unselected = isKnown && this.#groups.size === 0 ? this.#whyNoneSelected(monitor) : undefined;
    if (unselected !== undefined) {
      return [
        problem(
          "warning",
          monitor.selects === "Ingress" ? "spec.targets.ingress.selector" : "spec.selector",
          unselected,
        ),
      ];
    }
    return monitor.jobs.flatMap(({ path }, index) => {
      const errors = [...this.#withErrors.values()].flatMap(({ errors }) => errors[index] ?? []);
      const problems = errors
        .sort()
        .slice(0, maxErrors)
        .map((text) => problem("error", path, text));
      const [count, limit] = [this.#scrapes.countOf(index), monitor.targetLimit];
      if (limit > 0 && count > limit) {
        return [
          ...problems,
          problem(
            "error",
            path,
            `It has more targets than its targetLimit of ${limit}, so every scrape fails. Raise the limit.`,
          ),
        ];
      }
      return count === 0 && errors.length === 0 && isKnown
        ? problem("warning", path, `It has no targets. ${this.#whyNoTargets(monitor, index)}`)
        : problems;
    });
  }

  /** Undefined if it selects a Service that has no EndpointSlice. */
  #whyNoneSelected(monitor: Monitor): string | undefined {
    const { selects, selector, namespaces } = monitor;
    let hint = "";
    for (const [, { namespace, name, labels }] of this.#objects.inReachOf(monitor)) {
      const term = failedTerm(selector, labels);
      if (term === undefined) return undefined;
      if (name === this.#record.name)
        hint ||= ` The ${selects} ${namespace}/${name} fails the term ${formatTerm(term)}.`;
    }
    const where = namespaces.includes("") ? "any namespace" : namespaces.join(" or ");
    return `No ${selects} in ${where} ${selector.length > 0 ? `matches ${formatSelector(selector)}` : "was found"}.${hint}`;
  }

  #whyNoTargets({ selects }: Monitor, index: number): string {
    const groups = [...this.#groups.values()];
    if (groups.some(({ dropped }) => dropped[index])) return "Its relabelling drops them all.";
    const hasCandidates = groups.some(({ candidates }) => candidates > 0);
    if (selects === undefined) return "List some in targets.staticConfig.static.";
    if (selects === "Ingress") return "Its Ingresses have no rule with a host.";
    if (!hasCandidates) return selects === "Pod" ? "Its pods have no address yet." : "Its Services have no endpoints.";
    return selects === "Pod"
      ? "None of its running pods declares that port."
      : "None of its Services has that port. Write the name of a Service's port in port, or a container's declared port in targetPort.";
  }
}
