import { haveSameItems } from "../runtime/same-items.js";
import type { MetricPoint } from "./report.js";
import { sortedSet } from "./report.js";
import { type HistogramShape, newSampler, type SampleKind, type Sampler } from "./samplers.js";

/** The samples of one metric name, hostname and set of tags: what Datadog calls a context. */
interface Series extends Pick<MetricPoint, "name" | "tags" | "hostname"> {
  readonly sampler: Sampler;
  /** The tags of its first sample, as the check gave them. */
  readonly givenTags: readonly string[];
  sampledInRun: number;
  sampledAtMs: number;
}

/** A series is forgotten when this many runs have not submitted it, unless it holds the baseline of a rate or a count. */
const idleRuns = 2;
const baselineLifeMs = 25 * 3600_000;
/** Forgetting a series to make room deserves a warning only if it was submitted within this time. */
const recentMs = 300_000;

/** Turns one instance's samples into points, by Datadog's rules. */
export class Aggregator {
  readonly #baseTags: readonly string[];
  readonly #histogram: HistogramShape;
  readonly #maxIdle: number;
  readonly #warn: (text: string) => void;
  readonly #series = new Map<string, Series>();
  /** The series of this run, in the order of their first samples. */
  #sampled: Series[] = [];
  /** The same of the run before. */
  #sampledBefore: Series[] = [];
  #run = 0;

  /** Every series bears `baseTags`. Beside the series of the latest run, it keeps at most `maxIdle` from earlier runs. */
  constructor(baseTags: readonly string[], histogram: HistogramShape, maxIdle: number, warn: (text: string) => void) {
    this.#baseTags = baseTags;
    this.#histogram = histogram;
    this.#maxIdle = maxIdle;
    this.#warn = warn;
  }

  /** Whether this run has given the series a sample. */
  isSampled(name: string, tags: readonly string[], hostname: string): boolean {
    return this.#find(name, tags, hostname)?.sampledInRun === this.#run;
  }

  /** The sampler to which this run's samples of a series go. A series keeps the kind of its first sample. */
  samplerOf(kind: SampleKind, name: string, tags: readonly string[], hostname: string, nowMs: number): Sampler {
    let series = this.#find(name, tags, hostname);
    if (series === undefined) {
      const [allTags, givenTags] = [sortedSet([...this.#baseTags, ...tags]), tags.slice()];
      series = {
        name,
        tags: allTags,
        hostname,
        sampler: newSampler[kind](),
        givenTags,
        sampledInRun: -1,
        sampledAtMs: 0,
      };
      this.#series.set(this.#keyOf(name, tags, hostname), series);
    }
    if (series.sampledInRun !== this.#run) this.#sampled.push(series);
    series.sampledInRun = this.#run;
    series.sampledAtMs = nowMs;
    return series.sampler;
  }

  /** Ends a run, and gives its points. */
  commit(nowMs: number, wallMs: number): MetricPoint[] {
    const points: MetricPoint[] = [];
    for (const { name, tags, hostname, sampler } of this.#sampled) {
      for (const { suffix = "", type, value, buckets, takenAtMs = nowMs } of sampler.flush(this.#histogram)) {
        const timestampMs = Math.round(wallMs - (nowMs - takenAtMs));
        const point = { name: name + suffix, type, value, tags, hostname, timestampMs };
        if (Number.isFinite(value)) points.push(buckets === undefined ? point : { ...point, buckets });
      }
    }
    this.#expire(nowMs);
    this.#sampledBefore = this.#sampled;
    this.#sampled = [];
    this.#run++;
    return points;
  }

  /** Most checks submit in the same order at each run, and a key costs more than all the rest of a sample. */
  #find(name: string, tags: readonly string[], hostname: string): Series | undefined {
    const likely = this.#sampledBefore[this.#sampled.length];
    const isSame = likely?.name === name && likely.hostname === hostname && haveSameItems(likely.givenTags, tags);
    return isSame ? likely : this.#series.get(this.#keyOf(name, tags, hostname));
  }

  #keyOf(name: string, tags: readonly string[], hostname: string): string {
    return [name, hostname, ...sortedSet(tags.filter((tag) => !this.#baseTags.includes(tag)))].join("\0");
  }

  /** When too many series are idle, the oldest go. Refusing new ones instead would lose what the target still reports. */
  #expire(nowMs: number): void {
    if (this.#sampled.length === this.#series.size) return;
    const idle: [string, Series][] = [];
    for (const [key, series] of this.#series) {
      if (series.sampledInRun === this.#run) continue;
      const hasBaseline = series.sampler.stateful && nowMs - series.sampledAtMs < baselineLifeMs;
      if (hasBaseline || series.sampledInRun > this.#run - idleRuns) idle.push([key, series]);
      else this.#series.delete(key);
    }
    const oldest = idle.sort(([, a], [, b]) => b.sampledInRun - a.sampledInRun).slice(this.#maxIdle);
    for (const [key] of oldest) this.#series.delete(key);
    const [, recent] = oldest.find(([, { sampledAtMs }]) => nowMs - sampledAtMs < recentMs) ?? [];
    if (recent === undefined) return;
    this.#warn(
      `The tags of ${recent.name} keep changing. The check keeps at most ${this.#maxIdle} series that it no longer ` +
        "submits, and forgot the oldest. Leave out the tag that changes, or raise max_returned_metrics.",
    );
  }
}
