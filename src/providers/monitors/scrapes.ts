import { isDeepStrictEqual } from "node:util";
import type { ConfigSink } from "../../autodiscovery/provider.js";
import { buildConfig, type Config } from "../../integration/config.js";
import { resourceOrigin } from "../../integration/origin.js";
import type { Job } from "../../kubernetes/monitors/monitor.js";
import { describeField, type MonitorRecord } from "../../kubernetes/monitors/record.js";
import type { Target } from "../../kubernetes/monitors/target.js";

/** A target, with the job and the object that gave it. */
export interface Scrape extends Target {
  readonly job: Job;
  /** The job's position in the monitor. */
  readonly index: number;
  readonly serviceId: string;
}

/** The scrapes that would have one name. Nearly always there is one. */
interface Namesakes {
  readonly index: number;
  readonly byGroup: Map<string, readonly Scrape[]>;
  distinct: readonly Scrape[];
}

/** What a monitor's snapshots are read with. A path covers those under it, so `Probe` is the scope of every Probe. */
export function scopeOf({ kind, namespace, name, place }: MonitorRecord): string {
  return place.file ?? `${kind}/${namespace}/${name}`;
}

/** One monitor's scrapes. It gathers them from the monitor's groups, and reports those that have changed as configs. */
export class Scrapes {
  readonly #byName = new Map<string, Namesakes>();
  readonly #namesByGroup = new Map<string, readonly string[]>();
  readonly #changed = new Set<string>();
  /** How many targets each job has. */
  readonly #counts: number[] = [];
  /** For each job, the `targetLimit` that it is over, or 0. */
  #exceeded: readonly number[] = [];

  set(group: string, scrapes: readonly Scrape[]): void {
    const byName = new Map<string, Scrape[]>((this.#namesByGroup.get(group) ?? []).map((name) => [name, []]));
    for (const scrape of scrapes) {
      const name = `${scrape.index}/${scrape.labels.instance}`;
      byName.set(name, [...(byName.get(name) ?? []), scrape]);
    }
    for (const [name, own] of byName) {
      const namesakes = this.#byName.get(name) ?? { index: own[0]?.index ?? 0, byGroup: new Map(), distinct: [] };
      if (isDeepStrictEqual(namesakes.byGroup.get(group), own)) continue;
      if (own.length > 0) namesakes.byGroup.set(group, own);
      else namesakes.byGroup.delete(group);
      this.#byName.set(name, namesakes);
      this.#changed.add(name);
    }
    if (scrapes.length === 0) this.#namesByGroup.delete(group);
    else
      this.#namesByGroup.set(
        group,
        [...byName].flatMap(([name, own]) => (own.length > 0 ? name : [])),
      );
  }

  countOf(index: number): number {
    return this.#counts[index] ?? 0;
  }

  /** Yields after each step, so that the caller can pause. */
  *report(record: MonitorRecord, sink: ConfigSink): Generator<void> {
    for (const name of this.#changed) {
      const namesakes = this.#byName.get(name) as Namesakes;
      const distinct = distinctOf([...namesakes.byGroup.values()].flat());
      this.#counts[namesakes.index] = this.countOf(namesakes.index) + distinct.length - namesakes.distinct.length;
      namesakes.distinct = distinct;
      yield;
    }
    const limit = record.monitor?.targetLimit ?? 0;
    const exceeded = Array.from(this.#counts, (count = 0) => (count > limit ? limit : 0));
    if (exceeded.some((over, index) => over !== (this.#exceeded[index] ?? 0))) {
      for (const name of this.#byName.keys()) this.#changed.add(name);
    }
    this.#exceeded = exceeded;
    for (const name of this.#changed) {
      const { index, distinct } = this.#byName.get(name) as Namesakes;
      const configs: Config[] = [];
      for (const scrape of distinct) {
        const last = configs.at(-1);
        const part = last?.serviceId === scrape.serviceId ? last.part + 1 : 0;
        configs.push(
          configOf(record, scrape, { name: `${record.name}/${name}`, part, exceeded: exceeded[index] ?? 0 }),
        );
        yield;
      }
      const where = describeField(record.place, distinct[0]?.job.path ?? "spec");
      sink.update({
        key: `${record.source}/${name}`,
        configs,
        scope: scopeOf(record),
        created: record.created,
        locate: () => where,
      });
      if (distinct.length === 0) this.#byName.delete(name);
      this.#changed.delete(name);
      yield;
    }
  }
}

/** As in Prometheus, targets of one job with the same URL and labels are one. The order is the same on every replica. */
function distinctOf(scrapes: readonly Scrape[]): Scrape[] {
  const distinct = new Map<string, Scrape>();
  for (const scrape of scrapes) {
    const text = JSON.stringify([scrape.url, scrape.labels]);
    if (scrape.serviceId <= (distinct.get(text) ?? scrape).serviceId) distinct.set(text, scrape);
  }
  const ranked = Array.from(distinct, ([text, scrape]) => ({ rank: `${scrape.serviceId} ${text}`, scrape }));
  return ranked.sort((a, b) => (a.rank < b.rank ? -1 : 1)).map(({ scrape }) => scrape);
}

function configOf(
  record: MonitorRecord,
  scrape: Scrape,
  { name, part, exceeded }: { name: string; part: number; exceeded: number },
): Config {
  const { job, url, labels, serviceId } = scrape;
  const instance = {
    name,
    url,
    min_collection_interval: scrape.intervalMs / 1000,
    timeout: scrape.timeoutMs / 1000,
    labels,
    tags: Object.entries(labels).map(([label, value]) => `${label}:${value}`),
    ...job.options,
    ...(job.enforcedNamespace && { enforced_namespace: job.enforcedNamespace }),
    ...(exceeded > 0 && { exceeded_target_limit: exceeded }),
  };
  const { kind, namespace, source } = record;
  const origin = resourceOrigin(kind, namespace, record.name);
  return buildConfig({
    name: "scrape",
    instances: [instance],
    clusterCheck: true,
    provider: "monitors",
    source,
    origin,
    tenant: namespace,
    serviceId,
    zone: scrape.zone,
    part,
  });
}
