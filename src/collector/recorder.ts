import { readOptions } from "../integration/read-options.js";
import { isList, type Mapping } from "../integration/value.js";
import type { Clock } from "../runtime/clock.js";
import { runInSlices } from "../runtime/steps.js";
import type {
  AgentCheck,
  EventFields,
  MetricValue,
  ServiceCheckOptions,
  SubmitOptions,
  Tagging,
} from "./agent-check.js";
import { Aggregator, type BoundSeries } from "./aggregator.js";
import { commonOptions } from "./common-options.js";
import { toEvent } from "./events.js";
import type { InstanceSpec } from "./instance.js";
import type { ReportMasker } from "./masking.js";
import { metricFilter } from "./metric-patterns.js";
import {
  type CheckEvent,
  type HostTags,
  lengthOfTags,
  type RunReport,
  type ServiceCheckPoint,
  type Status,
  sortedSet,
} from "./report.js";
import { type BucketSample, Distribution, type SampleKind } from "./samplers.js";
import { type Samples, type Series, sharingTexts } from "./samples.js";

interface RecorderOptions {
  /** Its `tags` are the runner's: Datadog's host tags, which no option of a check changes. */
  readonly spec: InstanceSpec;
  readonly check: Pick<AgentCheck<object>, "namespace" | "metricLimit" | "instanceTags"> & {
    appliesOwnOptions: boolean;
  };
  /** The options, with the defaults of the check's schema. */
  readonly instance: Mapping;
  readonly initConfig: Mapping;
  readonly clock: Clock;
  readonly masker: ReportMasker | undefined;
  warn(text: string): void;
}

/** The most service checks that one run submits, and the most events. */
const maxItems = 10_000;
/** The limit on a series' name, hostname and tags together. Every output writes them again for each point. */
const maxSeriesLength = 16_384;
/** The tags that `disable_generic_tags` renames. The match includes a colon that has no value after it, to drop it. */
const genericTag = /^(cluster|cluster_?name|cluster_?id|env|host|host_?name|service|version)(?::?$|(?=:))/;
/** The limit for a negative `max_returned_metrics`, which means "no limit" in Datadog. No tenant can ask for more. */
export const maxTenantMetrics = 100_000;

const tooLong = `Metrics whose name and tags pass the limit of ${maxSeriesLength} characters were dropped. Shorten the instance's tags, or leave out the long label.`;
const mixedTypes = (name: string): string =>
  `${name} is submitted as a distribution and as another type. Only the first type counts.`;

/** Validates what one instance submits, and applies the options that every check has, such as tags and limits. */
export class Recorder {
  /** The most metrics that a run may submit. */
  readonly metricLimit: number;
  /** What everything that is submitted bears. */
  readonly baseTags: readonly string[];
  readonly #check: RecorderOptions["check"];
  readonly #aggregator: Aggregator;
  readonly #clock: Clock;
  readonly #masker: ReportMasker | undefined;
  readonly #warn: (text: string) => void;
  readonly #hostname: string;
  /** Set when generic tags are renamed. */
  readonly #tagPrefix: string | undefined;
  readonly #wanted: ((name: string) => boolean) | undefined;
  /** Whether a higher `max_returned_metrics` would change nothing. */
  readonly #atCeiling: boolean;
  readonly #baseLength: number;
  #given: Samples | undefined;
  /** When this run's first value of a bound series came. The others are of the same page, and so of the same time. */
  #boundAtMs: number | undefined;
  #serviceChecks: ServiceCheckPoint[] = [];
  #events: CheckEvent[] = [];
  readonly #logs: Mapping[] = [];
  readonly #hostTags: HostTags[] = [];
  #samples = 0;
  #countedMetrics = 0;
  #buckets = 0;

  constructor({ spec, check, instance, initConfig, clock, masker, warn }: RecorderOptions) {
    const { metricLimit } = check;
    const own = { metric_patterns: null, disable_generic_tags: null, max_returned_metrics: null };
    const common = readOptions(commonOptions, check.appliesOwnOptions ? { ...instance, ...own } : instance, {
      service: initConfig.service ?? null,
    });
    this.#check = check;
    this.#clock = clock;
    this.#masker = masker;
    this.#warn = warn;
    this.#hostname = common.empty_default_hostname ? "" : spec.hostname;
    this.#tagPrefix = common.disable_generic_tags ? `${spec.name}_` : undefined;
    this.#wanted = common.metric_patterns && metricFilter(common.metric_patterns);
    const limit = Math.trunc(common.max_returned_metrics ?? 0);
    const unlimited = Math.max(metricLimit, maxTenantMetrics);
    const ceiling = spec.written.tenant === "" ? Infinity : unlimited;
    this.metricLimit = Math.min(limit < 0 ? unlimited : limit || metricLimit, ceiling);
    this.#atCeiling = this.metricLimit === ceiling;
    const service = common.service ? [`service:${common.service}`] : [];
    this.baseTags = [...this.#clean(check.instanceTags()), ...spec.tags, ...service];
    this.#baseLength = lengthOfTags(this.baseTags);
    this.#aggregator = new Aggregator(this.baseTags, spec.histogram, this.metricLimit, warn);
  }

  /** `ageMs` is how long ago the value was taken. */
  sample(
    kind: SampleKind,
    given: string,
    value: MetricValue | BucketSample,
    tagging: Tagging | undefined,
    ageMs = 0,
  ): void {
    if (value === null || value === undefined) return;
    const options = isList(tagging) ? undefined : (tagging as SubmitOptions | undefined);
    const name = fullName(this.#check.namespace, given, options?.raw);
    if (!this.wants(name)) return;
    let sample: number | string | BucketSample | undefined = value as BucketSample;
    if (kind !== "distribution") sample = kind === "set" ? String(value) : this.#toNumber(name, value as number);
    if (sample === undefined) return;
    const tags = this.#clean((options ? tagsOf(options) : (tagging as readonly string[])) ?? []);
    const hostname = this.#host(options?.hostname);
    if (!this.#fits(tags, maxSeriesLength - name.length - hostname.length)) return void this.#warn(tooLong);
    // As in Datadog, these kinds count towards the limit at each call, and the others once for each series.
    const counts =
      kind === "gauge" ||
      kind === "rate" ||
      kind === "monotonicCount" ||
      (kind !== "distribution" && !this.#aggregator.isSampled(name, tags, hostname));
    // Datadog does not count buckets towards that limit, so they have a far higher one of their own.
    const maxBuckets = Math.max(this.metricLimit, maxTenantMetrics);
    if (kind === "distribution" && ++this.#buckets > maxBuckets) {
      return void this.#warn(`A run submits at most ${maxBuckets} histogram buckets. The rest were dropped.`);
    }
    if (counts && !this.#countMetric()) return;
    const nowMs = this.#clock.now() - ageMs;
    const sampler = this.#aggregator.samplerOf(kind, name, tags, hostname, nowMs);
    if (sampler instanceof Distribution !== (kind === "distribution")) return void this.#warn(mixedTypes(name));
    this.#samples++;
    sampler.add(sample, nowMs, options?.flushFirstValue === true);
  }

  /**
   * Does once what `sample` does with a name and tags, for a series that a check submits at every run. Undefined if
   * `metric_patterns` drops it.
   */
  bind(kind: BoundSeries["kind"], given: string, options: SubmitOptions): BoundSeries | undefined {
    const name = fullName(this.#check.namespace, given, options.raw);
    if (!this.wants(name)) return undefined;
    const tags = sortedSet(this.baseTags.concat(this.#clean(options.tags ?? [])));
    const hostname = this.#host(options.hostname);
    const type = kind === "monotonicCount" ? "count" : "gauge";
    const series = sharingTexts({ name, type, tags, hostname, scrapedType: undefined });
    const fits = lengthOfTags(tags) + name.length + hostname.length <= maxSeriesLength;
    return { kind, series, masked: fits ? this.masked(series) : undefined, context: undefined };
  }

  /** As `sample`, for a series from `bind`. */
  sampleBound(bound: BoundSeries, value: number, flushFirstValue: boolean): void {
    if (!Number.isFinite(value)) return;
    if (bound.masked === undefined) return void this.#warn(tooLong);
    if (!this.#countMetric()) return;
    this.#boundAtMs ??= this.#clock.now();
    const sampler = this.#aggregator.samplerOfBound(bound, this.#boundAtMs);
    if (sampler instanceof Distribution) return void this.#warn(mixedTypes(bound.series.name));
    this.#samples++;
    sampler.add(value, this.#boundAtMs, flushFirstValue);
  }

  /** A report's `samples` are not masked at each run, so each of their series must come through here. */
  masked(series: Series): Series {
    return this.#masker?.series(series) ?? series;
  }

  /** Whether `metric_patterns` lets a metric through. */
  wants(name: string): boolean {
    return this.#wanted?.(name) ?? true;
  }

  /** Takes the finished samples of a run, from a check that applies the tags and the limit itself. */
  setSamples(samples: Samples): void {
    this.#given = samples;
    this.#samples += samples.series.length;
  }

  serviceCheck(given: string, status: Status, options: ServiceCheckOptions): void {
    const name = fullName(this.#check.namespace, given, options.raw);
    if (status !== 0 && status !== 1 && status !== 2 && status !== 3) {
      throw new TypeError(`The status of ${name} must be AgentCheck.OK, WARNING, CRITICAL or UNKNOWN (0 to 3).`);
    }
    if (!this.#hasRoom(this.#serviceChecks, "service checks")) return;
    const [tags, hostname] = [this.#fittingTags(options.tags ?? []), this.#host(options.hostname)];
    this.#serviceChecks.push({ name, status, message: String(options.message ?? ""), tags, hostname });
  }

  event(fields: EventFields): void {
    const event = toEvent(fields, this.#check.namespace, this.#clock.wall());
    if (!this.#hasRoom(this.#events, "events")) return;
    this.#events.push({ ...event, tags: this.#fittingTags(event.tags), hostname: this.#host(event.hostname) });
  }

  /** A check that reads a log hands over each line once, so none is dropped here. */
  log(fields: Mapping): void {
    this.#logs.push(fields);
  }

  hostTags(hostname: string, source: string, tags: readonly string[]): void {
    if (this.#hasRoom(this.#hostTags, "lists of host tags")) this.#hostTags.push({ hostname, source, tags });
  }

  /** Ends a run, and gives what it submitted. */
  async commit(): Promise<Omit<RunReport, "startedAtMs" | "durationMs" | "warnings">> {
    const steps = this.#aggregator.commit(this.#clock.now(), this.#clock.wall());
    const { metrics, samples = this.#given } = await runInSlices(steps);
    const submitted = {
      metrics,
      serviceChecks: this.#serviceChecks,
      events: this.#events,
      metricSamples: this.#samples,
      ...(samples && { samples }),
      ...(this.#logs.length > 0 && { logs: this.#logs.splice(0) }),
      ...(this.#hostTags.length > 0 && { hostTags: this.#hostTags.splice(0) }),
    };
    this.#given = this.#boundAtMs = undefined;
    this.#serviceChecks = [];
    this.#events = [];
    this.#samples = 0;
    this.#countedMetrics = 0;
    this.#buckets = 0;
    return submitted;
  }

  /** False once the run is over its limit. */
  #countMetric(): boolean {
    if (++this.#countedMetrics === this.metricLimit + 1) {
      const fix = this.#atCeiling
        ? "An annotation cannot raise it further: collect fewer, or move the check to a file."
        : "Raise max_returned_metrics, or collect fewer.";
      this.#warn(`The check exceeded its limit of ${this.metricLimit} metrics, so the rest were dropped. ${fix}`);
    }
    return this.#countedMetrics <= this.metricLimit;
  }

  #hasRoom(items: readonly unknown[], what: string): boolean {
    if (items.length >= maxItems) this.#warn(`A run submits at most ${maxItems} ${what}. The rest were dropped.`);
    return items.length < maxItems;
  }

  #toNumber(name: string, value: NonNullable<MetricValue>): number | undefined {
    if (typeof value === "number") return Number.isFinite(value) ? value : undefined;
    const number = typeof value === "object" || String(value).trim() === "" ? Number.NaN : Number(value);
    if (Number.isFinite(number)) return number;
    if (typeof value === "string" && /^\s*[+-]?(nan|inf|infinity)\s*$/i.test(value)) return undefined;
    this.#warn(`The metric ${name} was dropped, since its value "${value}" is not a number.`);
    return undefined;
  }

  /** A service check or an event is too important to drop, so one that is over the limit loses its longest tags. */
  #fittingTags(given: readonly string[]): string[] {
    const tags = this.#withBase(this.#clean(given));
    if (lengthOfTags(tags) <= maxSeriesLength) return tags.sort();
    this.#warn(`A service check or an event lost tags that pass the limit of ${maxSeriesLength} characters.`);
    return shortestTags(tags).sort();
  }

  /**
   * The plain sum counts a tag twice if the check passes one of its instance's tags again, so it is only a first test.
   */
  #fits(tags: readonly string[], room: number): boolean {
    return this.#baseLength + lengthOfTags(tags) <= room || lengthOfTags(this.#withBase(tags)) <= room;
  }

  #withBase(tags: readonly string[]): string[] {
    return [...new Set([...this.baseTags, ...tags])];
  }

  #host(hostname: string | undefined): string {
    return hostname ? String(hostname) : this.#hostname;
  }

  #clean(tags: readonly unknown[]): readonly string[] {
    if (!Array.isArray(tags)) throw new TypeError('Tags must be a list, as in ["env:prod"].');
    const texts = tags.every(isText) ? tags : tags.filter((tag) => tag !== null && tag !== undefined).map(String);
    const prefix = this.#tagPrefix;
    return prefix === undefined ? texts : texts.map((tag) => tag.replace(genericTag, (_, key) => prefix + key));
  }
}

function shortestTags(tags: readonly string[]): string[] {
  let length = 0;
  return [...tags]
    .sort((a, b) => a.length - b.length)
    .filter((tag) => {
      length += lengthOfTags([tag]);
      return length <= maxSeriesLength;
    });
}

const isText = (value: unknown): value is string => typeof value === "string";

const submitOptionNames = new Set(["tags", "hostname", "raw", "flushFirstValue"]);

/** Throws for tags that are written as a map or as one string, which would otherwise be dropped without a word. */
function tagsOf(options: SubmitOptions): readonly string[] | undefined {
  if (options.tags === undefined && Object.keys(options).some((key) => !submitOptionNames.has(key))) {
    throw new TypeError('After a metric\'s value comes a list of tags, as in ["env:prod"], or { tags, hostname }.');
  }
  return options.tags;
}

function fullName(namespace: string, name: string, raw: boolean | undefined): string {
  if (typeof name !== "string" || name === "") throw new TypeError("A metric or service check needs a name.");
  return namespace === "" || raw ? name : `${namespace}.${name}`;
}
