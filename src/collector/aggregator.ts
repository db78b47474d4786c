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
/** A series that has stayed away for longer than this has gone for good, and losing it is worth no warning. */
const recentMs = 300_000;

/** Turns one instance's samples into points, by Datadog's rules. */
export class Aggregator implements PointSink {
  readonly histogram: HistogramShape;
  readonly #baseTags: readonly string[];
  readonly #mostIdle: number;
  readonly #warn: (text: string) => void;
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

  /** Beside the series of the latest run, it keeps at most `mostIdle` that earlier runs had. */
  constructor(baseTags: readonly string[], histogram: HistogramShape, mostIdle: number, warn: (text: string) => void) {
    this.#mostIdle = mostIdle;
    this.#warn = warn;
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
    const idleSince = this.#run - idleRuns;
    const idle: Series[] = [];
    for (const scope of this.#scopes.values()) {
      for (const series of scope.series.values()) {
        if (series.sampledInRun === this.#run) continue;
        const hasBaseline = series.sampler.stateful && nowMs - series.sampledAtMs < baselineLifeMs;
        if (hasBaseline || series.sampledInRun > idleSince) idle.push(series);
        else this.#forget(series);
      }
    }
    if (idle.length > this.#mostIdle) this.#forgetOldest(idle, nowMs);
    for (const [key, scope] of this.#scopes) {
      if (scope.series.size > 0 || scope.usedInRun > idleSince) continue;
      this.#scopes.delete(key);
      if (scope === this.#lastScope) this.#lastScope = undefined;
    }
  }

  /** Making room by age, rather than refusing new series, costs nothing that the target still reports. */
  #forgetOldest(idle: Series[], nowMs: number): void {
    const oldest = idle.sort((a, b) => b.sampledInRun - a.sampledInRun).slice(this.#mostIdle);
    for (const series of oldest) this.#forget(series);
    const recent = oldest.find(({ sampledAtMs }) => nowMs - sampledAtMs < recentMs);
    if (recent === undefined) return;
    this.#warn(
      `The tags of ${recent.name} keep changing. The check keeps at most ${this.#mostIdle} series that it no longer ` +
        "submits, and forgot the oldest. Leave out the tag that changes, or raise max_returned_metrics.",
    );
  }

  #forget({ name, scope }: Series): void {
    scope.series.delete(name);
    this.#seriesCount--;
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
