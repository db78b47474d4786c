import type { MetricPoint } from "./report.js";
import { type HistogramShape, newSampler, type PointSink, type SampleKind, type Sampler } from "./samplers.js";

/** A hostname and a set of tags, with the series that bear them. */
export interface Scope {
  /** Sorted, without repeats. */
  readonly tags: readonly string[];
  readonly hostname: string;
  readonly series: Map<string, Series>;
  usedInRun: number;
}

interface Series {
  readonly name: string;
  readonly scope: Scope;
  readonly sampler: Sampler;
  sampledInRun: number;
  sampledAtMs: number;
}

const idleRuns = 2;
const baselineLifeMs = 25 * 3600_000;
/** Baselines are the only thing that piles up, when tags keep changing. Past this many, the idle ones go early. */
const mostSeries = 200_000;

/** Turns one instance's samples into points, by Datadog's rules. */
export class Aggregator implements PointSink {
  readonly histogram: HistogramShape;
  readonly #baseTags: readonly string[];
  readonly #scopes = new Map<string, Scope>();
  readonly #sampled: Series[] = [];
  #seriesCount = 0;
  #run = 0;
  /** The last answer of `scope`, since a check tends to submit many things with one list of tags. */
  #lastScope: Scope | undefined;
  #lastTags: readonly string[] = [];
  /** The state of a commit under way. */
  #points: MetricPoint[] = [];
  #flushing: Series | undefined;
  #nowMs = 0;
  #wallMs = 0;

  constructor(baseTags: readonly string[], histogram: HistogramShape) {
    this.#baseTags = baseTags;
    this.histogram = histogram;
  }

  /** The same object for the same hostname and set of tags, as long as it stays in use. */
  scope(tags: readonly string[], hostname: string): Scope {
    let scope = this.#lastScope;
    if (scope === undefined || scope.hostname !== hostname || !sameItems(tags, this.#lastTags)) {
      const own = this.#ownTags(tags);
      const key = scopeKey(own, hostname);
      scope = this.#scopes.get(key);
      if (scope === undefined) {
        scope = { tags: sortedSet([...this.#baseTags, ...own]), hostname, series: new Map(), usedInRun: 0 };
        this.#scopes.set(key, scope);
      }
      this.#lastScope = scope;
      this.#lastTags = tags.slice();
    }
    scope.usedInRun = this.#run;
    return scope;
  }

  hasScope(tags: readonly string[], hostname: string): boolean {
    return this.#scopes.has(scopeKey(this.#ownTags(tags), hostname));
  }

  isSampled(name: string, scope: Scope): boolean {
    return scope.series.get(name)?.sampledInRun === this.#run;
  }

  /** The first kind that a series is given stays in force. */
  add(kind: SampleKind, name: string, scope: Scope, value: number | string, nowMs: number, flushFirst: boolean): void {
    let series = scope.series.get(name);
    if (series === undefined) {
      series = { name, scope, sampler: newSampler[kind](), sampledInRun: -1, sampledAtMs: 0 };
      scope.series.set(name, series);
      this.#seriesCount++;
    }
    if (series.sampledInRun !== this.#run) this.#sampled.push(series);
    series.sampledInRun = this.#run;
    series.sampledAtMs = nowMs;
    series.sampler.add(value, nowMs, flushFirst);
  }

  /** Ends a run. */
  commit(nowMs: number, wallMs: number): MetricPoint[] {
    const points: MetricPoint[] = [];
    this.#points = points;
    this.#nowMs = nowMs;
    this.#wallMs = wallMs;
    for (const series of this.#sampled) {
      this.#flushing = series;
      series.sampler.flush(this);
    }
    this.#points = [];
    this.#expire(nowMs);
    this.#sampled.length = 0;
    this.#run++;
    return points;
  }

  emit(suffix: string, type: MetricPoint["type"], value: number, takenAtMs = this.#nowMs): void {
    if (this.#flushing === undefined || !Number.isFinite(value)) return;
    const { name, scope } = this.#flushing;
    const timestampMs = Math.round(this.#wallMs - (this.#nowMs - takenAtMs));
    this.#points.push({ name: name + suffix, type, value, tags: scope.tags, hostname: scope.hostname, timestampMs });
  }

  #ownTags(tags: readonly string[]): string[] {
    return sortedSet(tags.filter((tag) => !this.#baseTags.includes(tag)));
  }

  #expire(nowMs: number): void {
    if (this.#scopes.size === 1 && this.#sampled.length === this.#seriesCount) return;
    const keepBaselines = this.#seriesCount <= mostSeries;
    const idleSince = this.#run - idleRuns;
    for (const [key, scope] of this.#scopes) {
      for (const series of scope.series.values()) {
        if (series.sampledInRun > idleSince) continue;
        if (series.sampler.stateful && keepBaselines && nowMs - series.sampledAtMs < baselineLifeMs) continue;
        scope.series.delete(series.name);
        this.#seriesCount--;
      }
      if (scope.series.size > 0 || scope.usedInRun > idleSince) continue;
      this.#scopes.delete(key);
      if (scope === this.#lastScope) this.#lastScope = undefined;
    }
  }
}

function scopeKey(ownTags: readonly string[], hostname: string): string {
  return `${hostname}\0${ownTags.join("\0")}`;
}

function sameItems(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}

/** Sorts `tags` in place. */
function sortedSet(tags: string[]): string[] {
  return tags.sort().filter((tag, index) => tag !== tags[index - 1]);
}
