import { hashText } from "../integration/hash.js";
import { haveSameItems } from "../runtime/same-items.js";
import { type Steps, visitInSteps } from "../runtime/steps.js";
import type { MetricPoint } from "./report.js";
import { sortedSet } from "./report.js";
import { type HistogramShape, newSampler, type SampleKind, type Sampler } from "./samplers.js";
import { type Samples, SamplesBuilder, type Series } from "./samples.js";

/** The samples of one metric name, hostname and set of tags: what Datadog calls a context. */
interface Context extends Pick<MetricPoint, "name" | "tags" | "hostname"> {
  readonly sampler: Sampler;
  /** The tags of its first sample, as the check gave them. */
  readonly givenTags: readonly string[];
  /** Set if its first sample was of a bound series. Its points then go to the report's `samples`. */
  readonly masked: Series | undefined;
  /** It is -1 once the context is forgotten. */
  sampledInRun: number;
  sampledAtMs: number;
}

/** A series that a check keeps from run to run, so that its context need not be looked up again. */
export interface BoundSeries {
  readonly kind: "gauge" | "rate" | "monotonicCount";
  /** With all its tags. */
  readonly series: Series;
  /** Undefined if it is too long to be submitted. */
  readonly masked: Series | undefined;
  context: Context | undefined;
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
  readonly #series = new Map<string, Context>();
  /** The series of this run, in the order of their first samples. */
  readonly #sampled: Context[] = [];
  /** The same of the run before. */
  #sampledBefore: Context[] = [];
  #samples: SamplesBuilder | undefined;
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
    let context = this.#find(name, tags, hostname);
    if (context === undefined) {
      // A check often gives several metrics the same tags.
      const last = this.#sampled.at(-1);
      const twin = last !== undefined && haveSameItems(last.givenTags, tags) ? last : undefined;
      const allTags = twin?.tags ?? sortedSet(this.#baseTags.concat(tags));
      context = newContext(kind, { name, tags: allTags, hostname }, twin?.givenTags ?? tags.slice());
      this.#series.set(this.#keyOf(name, tags, hostname), context);
    }
    return this.#sample(context, nowMs);
  }

  samplerOfBound(bound: BoundSeries, nowMs: number): Sampler {
    if (bound.context === undefined || bound.context.sampledInRun < 0) {
      const { kind, series, masked } = bound;
      const key = this.#keyOf(series.name, series.tags, series.hostname);
      bound.context = this.#series.get(key) ?? newContext(kind, series, series.tags, masked);
      this.#series.set(key, bound.context);
      this.#samples ??= new SamplesBuilder();
    }
    return this.#sample(bound.context, nowMs);
  }

  /** Ends a run, and gives its points. */
  *commit(nowMs: number, wallMs: number): Steps<{ metrics: MetricPoint[]; samples: Samples | undefined }> {
    const metrics: MetricPoint[] = [];
    yield* visitInSteps(this.#sampled, ({ name, tags, hostname, sampler, masked }) => {
      for (const { suffix = "", type, value, buckets, takenAtMs = nowMs } of sampler.flush(this.#histogram)) {
        if (!Number.isFinite(value)) continue;
        if (masked !== undefined && (type === "gauge" || value >= 0)) {
          this.#samples?.add(masked, value);
          continue;
        }
        const timestampMs = Math.round(wallMs - (nowMs - takenAtMs));
        const point = { name: name + suffix, type, value, tags, hostname, timestampMs };
        metrics.push(buckets === undefined ? point : { ...point, buckets });
      }
    });
    if (this.#sampled.length < this.#series.size) yield* this.#expire(nowMs);
    if (!haveSameItems(this.#sampled, this.#sampledBefore)) this.#sampledBefore = this.#sampled.slice();
    this.#sampled.length = 0;
    this.#run++;
    return { metrics, samples: this.#samples?.take(Math.round(wallMs)) };
  }

  #sample(context: Context, nowMs: number): Sampler {
    if (context.sampledInRun !== this.#run) this.#sampled.push(context);
    context.sampledInRun = this.#run;
    context.sampledAtMs = nowMs;
    return context.sampler;
  }

  #forget(key: string, context: Context): void {
    this.#series.delete(key);
    context.sampledInRun = -1;
  }

  /** Most checks submit in the same order at each run, and a key costs more than all the rest of a sample. */
  #find(name: string, tags: readonly string[], hostname: string): Context | undefined {
    const likely = this.#sampledBefore[this.#sampled.length];
    const isSame = likely?.name === name && likely.hostname === hostname && haveSameItems(likely.givenTags, tags);
    return isSame ? likely : this.#series.get(this.#keyOf(name, tags, hostname));
  }

  #keyOf(name: string, tags: readonly string[], hostname: string): string {
    return hashText([name, hostname, ...sortedSet(tags.filter((tag) => !this.#baseTags.includes(tag)))].join("\0"));
  }

  /** When too many series are idle, the oldest go. Refusing new ones instead would lose what the target still reports. */
  *#expire(nowMs: number): Steps {
    const idle: [string, Context][] = [];
    yield* visitInSteps(this.#series, ([key, series]) => {
      if (series.sampledInRun === this.#run) return;
      const hasBaseline = series.sampler.stateful && nowMs - series.sampledAtMs < baselineLifeMs;
      if (hasBaseline || series.sampledInRun > this.#run - idleRuns) idle.push([key, series]);
      else this.#forget(key, series);
    });
    if (idle.length <= this.#maxIdle) return;
    const oldest = idle.sort(([, a], [, b]) => b.sampledInRun - a.sampledInRun).slice(this.#maxIdle);
    for (const [key, series] of oldest) this.#forget(key, series);
    const [, recent] = oldest.find(([, { sampledAtMs }]) => nowMs - sampledAtMs < recentMs) ?? [];
    if (recent === undefined) return;
    this.#warn(
      `The tags of ${recent.name} keep changing. The check keeps at most ${this.#maxIdle} series that it no longer ` +
        "submits, and forgot the oldest. Leave out the tag that changes, or raise max_returned_metrics.",
    );
  }
}

function newContext(
  kind: SampleKind,
  { name, tags, hostname }: Pick<Context, "name" | "tags" | "hostname">,
  givenTags: readonly string[],
  masked?: Series,
): Context {
  return { name, tags, hostname, sampler: newSampler[kind](), givenTags, masked, sampledInRun: -1, sampledAtMs: 0 };
}
