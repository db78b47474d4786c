import type { ConfigSink, StreamingProvider } from "../../autodiscovery/provider.js";
import { failedTerm, formatTerm, type Selector } from "../../integration/selector.js";
import { implicitLabels } from "../../kubernetes/cache/namespaces.js";
import { type Described, slimDescribed } from "../../kubernetes/monitors/facts.js";
import {
  type MonitorKind,
  type MonitorPolicy,
  type MonitorRecord,
  monitorKinds,
  slimMonitor,
} from "../../kubernetes/monitors/record.js";
import { runTogether, Slices, yieldToEventLoop } from "../../runtime/loops.js";
import { SetMap } from "../../runtime/set-map.js";
import { ActiveMonitor } from "./active-monitor.js";
import { scopeOf } from "./scrapes.js";
import { SelectedObjects } from "./selected-objects.js";
import { type OpenCache, Watch } from "./watch.js";

export interface MonitorOptions extends MonitorPolicy {
  /** On the labels of the monitors' namespaces. */
  readonly namespaceSelector: Selector;
  /** Each monitor that the selectors leave out draws a warning. In a cluster that is meant, and would be noise. */
  readonly warnsOfUnselected: boolean;
}

const sliceMs = 5;

/** Makes a `scrape` check for each target of Prometheus Operator's ServiceMonitors, PodMonitors and Probes. */
export function monitorsProvider(open: OpenCache, options: MonitorOptions): StreamingProvider {
  return {
    name: "monitors",
    stream: (sink, signal) => runTogether([(stop) => new Monitors(open, options, sink, stop).run()], signal),
  };
}

/** Decides which monitors are in use, and which of them an event makes stale. */
class Monitors {
  readonly #options: MonitorOptions;
  readonly #sink: ConfigSink;
  readonly #signal: AbortSignal;
  readonly #kinds: ReadonlyMap<MonitorKind, Watch<MonitorRecord>>;
  readonly #namespaces: Watch<Described>;
  readonly #objects: SelectedObjects;
  /** By source. */
  readonly #active = new Map<string, ActiveMonitor>();
  /** By the kind that they select and a namespace that they select in. */
  readonly #byReach = new SetMap<string, ActiveMonitor>();
  readonly #byWatch = new SetMap<Watch, ActiveMonitor>();
  readonly #stale = new Set<ActiveMonitor>();
  readonly #withUnread = new Set<ActiveMonitor>();
  #lastUnread: string | undefined;
  #wake = (): void => {};

  constructor(open: OpenCache, options: MonitorOptions, sink: ConfigSink, signal: AbortSignal) {
    this.#options = options;
    this.#sink = sink;
    this.#signal = signal;
    const watchOf = (kind: MonitorKind): Watch<MonitorRecord> =>
      new Watch(
        open<MonitorRecord>(kind, (object, last) => slimMonitor(kind, object, last, options)),
        {
          signal,
          changed: (_key, versions, now) =>
            this.#use(now ? this.#chosen(now) : withdrawn(versions[0] as MonitorRecord)),
          synced: () => this.#kindSynced(),
        },
      );
    this.#kinds = new Map(monitorKinds.map((kind) => [kind, watchOf(kind)]));
    this.#namespaces = new Watch(open("Namespace", slimDescribed), {
      signal,
      changed: (name) => this.#chooseAgain(name),
      synced: () => this.#chooseAgain(""),
    });
    this.#objects = new SelectedObjects(
      open,
      {
        changed: (kind, versions, groups) => {
          for (const namespace of ["", versions[0]?.namespace]) {
            for (const active of this.#byReach.get(`${kind}/${namespace}`))
              if (active.mark(versions, groups)) this.#queue(active);
          }
        },
        stale: (watch) => {
          for (const active of this.#byWatch.get(watch)) {
            active.markAll();
            this.#queue(active);
          }
        },
      },
      signal,
    );
  }

  async run(): Promise<void> {
    const watches = [...this.#kinds.values(), this.#namespaces, ...this.#objects.watches];
    this.#signal.addEventListener("abort", () => this.#wake(), { once: true });
    this.#namespaces.want(this.#options.namespaceSelector.length > 0);
    for (const watch of this.#kinds.values()) watch.want(true);
    await Promise.all([this.#work(), ...watches.map((watch) => watch.ended())]);
  }

  /** Relabelling is a tenant's code, and a monitor may have thousands of targets. So it runs in slices. */
  async #work(): Promise<void> {
    while (!this.#signal.aborted) {
      // Events that arrive together are handled together, so that a target which moves between slices is not restarted.
      await yieldToEventLoop();
      for (const watch of this.#objects.watches) watch.want(this.#byWatch.get(watch).size > 0);
      const slices = new Slices(sliceMs);
      for (const active of [...this.#stale]) {
        this.#stale.delete(active);
        for (const _ of active.refresh(this.#sink)) {
          if (slices.isOver) await slices.next();
          if (this.#signal.aborted) return;
        }
        this.#withUnread[active.hasUnread ? "add" : "delete"](active);
        const { monitor, problems, source } = active.record;
        if (monitor === undefined && problems.length === 0 && !this.#stale.has(active)) this.#active.delete(source);
      }
      this.#reportSynced();
      if (this.#stale.size === 0 && !this.#signal.aborted) await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  /** The first read is complete when every list has been tried, and what came of it is reported. */
  #reportSynced(): void {
    const { namespaceSelector } = this.#options;
    const needed = this.#objects.watches.filter((watch) => this.#byWatch.get(watch).size > 0);
    const watches = [...this.#kinds.values(), ...needed, ...(namespaceSelector.length > 0 ? [this.#namespaces] : [])];
    if (watches.some(({ unread }) => unread === undefined)) return;
    // A monitor that has yet to be worked out may have scrapes from an earlier process, which must not be dropped.
    if ([...this.#stale].some((active) => active.isAllStale)) return;
    const unread = [
      ...(this.#namespaces.unread ?? []),
      ...[...this.#kinds].flatMap(([kind, watch]) => watch.unread?.map((scope) => scopeIn(kind, scope)) ?? []),
      ...Array.from(this.#withUnread, ({ record }) => scopeOf(record)),
    ];
    if (JSON.stringify(unread) !== this.#lastUnread) this.#sink.synced([...new Set(unread)]);
    this.#lastUnread = JSON.stringify(unread);
  }

  /** A cluster may well have only some of the CRDs. With none, the setting does nothing, which nobody means. */
  #kindSynced(): void {
    const source = "setting:monitors.enabled";
    const message = "The cluster has none of Prometheus Operator's CRDs, so there are no monitors. Install them.";
    const hasNone = [...this.#kinds.values()].every(({ isMissing }) => isMissing);
    this.#sink.update({
      key: source,
      configs: [],
      problems: hasNone ? [{ severity: "warning", source, message }] : [],
    });
    this.#wake();
  }

  /** `""` stands for every namespace. */
  #chooseAgain(namespace: string): void {
    for (const watch of this.#kinds.values())
      for (const [, record] of watch.inNamespace(namespace)) this.#use(this.#chosen(record));
    this.#wake();
  }

  #use(record: MonitorRecord): void {
    const known = this.#active.get(record.source);
    if (known ? known.record === record : record.monitor === undefined && record.problems.length === 0) return;
    const active = known ?? new ActiveMonitor(record, this.#objects);
    this.#index(active, "delete");
    active.record = record;
    this.#index(active, "add");
    this.#active.set(record.source, active);
    this.#queue(active);
  }

  /** The record itself if the settings' selectors pick it, and otherwise one that gives no scrapes. */
  #chosen(record: MonitorRecord): MonitorRecord {
    const { namespaceSelector, warnsOfUnselected } = this.#options;
    const { namespace, source, place, unmetTerm } = record;
    if (namespaceSelector.length > 0 && !this.#namespaces.hasRead("")) return withdrawn(record);
    const term = failedTerm(namespaceSelector, {
      ...this.#namespaces.get(namespace)?.labels,
      ...implicitLabels(namespace),
    });
    if (term === undefined && unmetTerm === undefined) return record;
    const cause = term
      ? `its namespace fails the term ${formatTerm(term)} of the setting monitors.namespace_selector`
      : `it fails the term ${unmetTerm} of the setting monitors.selector`;
    const message = `${place.object} is left out: ${cause}.`;
    return { ...withdrawn(record), problems: warnsOfUnselected ? [{ severity: "warning", source, message }] : [] };
  }

  #index(active: ActiveMonitor, change: "add" | "delete"): void {
    const { monitor } = active.record;
    if (monitor === undefined) return;
    for (const namespace of monitor.namespaces) this.#byReach[change](`${monitor.selects}/${namespace}`, active);
    for (const watch of this.#objects.neededBy(monitor)) this.#byWatch[change](watch, active);
  }

  #queue(active: ActiveMonitor): void {
    this.#stale.add(active);
    this.#wake();
  }
}

function withdrawn(record: MonitorRecord): MonitorRecord {
  return { ...record, monitor: undefined, problems: [] };
}

/** What a watch could not read is everything, a namespace, or a manifest's file, which is a scope as it is. */
function scopeIn(kind: MonitorKind, unread: string): string {
  if (unread === "") return kind;
  return /^[a-z\d-]+$/.test(unread) ? `${kind}/${unread}` : unread;
}
