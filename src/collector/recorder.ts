import { readOptions } from "../integration/read-options.js";
import { compileLineRegex } from "../integration/regex.js";
import { isList, type Mapping, type Value } from "../integration/value.js";
import type { Clock } from "../runtime/clock.js";
import type { EventFields, MetricValue, ServiceCheckOptions, SubmitOptions, Tagging } from "./agent-check.js";
import { Aggregator, type Scope } from "./aggregator.js";
import { commonOptions } from "./common-options.js";
import { toEvent } from "./events.js";
import { type CheckEvent, lengthOfTags, type MetricPoint, type ServiceCheckPoint, type Status } from "./report.js";
import type { HistogramShape, SampleKind } from "./samplers.js";

interface RecorderOptions {
  readonly checkName: string;
  readonly instance: Mapping;
  readonly initConfig: Mapping;
  readonly tags: readonly string[];
  /** Datadog's host tags, which no option of a check changes. */
  readonly runnerTags: readonly string[];
  readonly hostname: string;
  readonly histogram: HistogramShape;
  readonly metricLimit: number;
  /** Empty for the operator. */
  readonly tenant: string;
  readonly clock: Clock;
  warn(text: string): void;
}

export interface Submitted {
  readonly metrics: readonly MetricPoint[];
  readonly serviceChecks: readonly ServiceCheckPoint[];
  readonly events: readonly CheckEvent[];
  readonly metricSamples: number;
}

export const none: readonly never[] = Object.freeze([]);

/** Of service checks, and of events. */
const mostItems = 10_000;
/** Of a series' name, hostname and tags. Every output writes them again for each point. */
const longestSeries = 16_384;
/** A colon with no value after it goes too. */
const genericTag = /^(cluster|cluster_?name|cluster_?id|env|host|host_?name|service|version)(?::?$|(?=:))/;
/** Stands in for "no limit", which a negative `max_returned_metrics` asks for. A tenant can ask for no more. */
export const highestOwnLimit = 100_000;

/** Takes one instance's submissions, and applies the options that every check has. */
export class Recorder {
  readonly #aggregator: Aggregator;
  readonly #clock: Clock;
  readonly #warn: (text: string) => void;
  readonly #hostname: string;
  /** Set when generic tags are renamed. */
  readonly #tagPrefix: string | undefined;
  readonly #wanted: ((name: string) => boolean) | undefined;
  readonly #metricLimit: number;
  /** Whether a higher `max_returned_metrics` would change nothing. */
  readonly #atCeiling: boolean;
  readonly #baseTags: readonly string[];
  readonly #baseLength: number;
  #serviceChecks: ServiceCheckPoint[] = [];
  #events: CheckEvent[] | undefined;
  #samples = 0;
  #countedMetrics = 0;

  constructor(options: RecorderOptions) {
    const { checkName, instance, initConfig, tags, runnerTags, hostname, histogram, metricLimit, clock, warn } =
      options;
    const common = readOptions(commonOptions, instance, { service: initConfig.service ?? null });
    this.#clock = clock;
    this.#warn = warn;
    this.#hostname = common.empty_default_hostname ? "" : hostname;
    this.#tagPrefix = common.disable_generic_tags ? `${checkName}_` : undefined;
    this.#wanted = common.metric_patterns && metricFilter(common.metric_patterns);
    const limit = Math.trunc(common.max_returned_metrics ?? 0);
    const unlimited = Math.max(metricLimit, highestOwnLimit);
    const ceiling = options.tenant === "" ? Infinity : unlimited;
    this.#metricLimit = Math.min(limit < 0 ? unlimited : limit || metricLimit, ceiling);
    this.#atCeiling = this.#metricLimit === ceiling;
    const service = common.service ? [`service:${common.service}`] : none;
    this.#baseTags = [...this.#clean(tags), ...runnerTags, ...service];
    this.#baseLength = lengthOfTags(this.#baseTags);
    this.#aggregator = new Aggregator(this.#baseTags, histogram, this.#metricLimit, warn);
  }

  sample(kind: SampleKind, namespace: string, given: string, value: MetricValue, tagging: Tagging | undefined): void {
    if (value === null || value === undefined) return;
    const options = isList(tagging) ? undefined : (tagging as SubmitOptions | undefined);
    const name = fullName(namespace, given, options?.raw);
    if (this.#wanted?.(name) === false) return;
    const sample = kind === "set" ? String(value) : this.#toNumber(name, value);
    if (sample === undefined) return;
    const tags = this.#clean((options ? tagsOf(options) : (tagging as readonly string[])) ?? none);
    const hostname = this.#host(options?.hostname);
    if (!this.#fits(tags, longestSeries - name.length - hostname.length)) {
      const fix = "Shorten the instance's tags, or leave out the long label.";
      return void this.#warn(
        `Metrics whose name and tags pass the limit of ${longestSeries} characters were dropped. ${fix}`,
      );
    }
    const countsEachCall = kind === "gauge" || kind === "rate" || kind === "monotonicCount";
    // What is dropped must leave no scope behind, or the limit would not bound memory.
    if (this.#countedMetrics > this.#metricLimit) {
      if (countsEachCall || !this.#aggregator.hasScope(tags, hostname)) return;
    }
    const scope = this.#aggregator.scope(tags, hostname);
    if ((countsEachCall || !this.#aggregator.isSampled(name, scope)) && ++this.#countedMetrics > this.#metricLimit) {
      if (this.#countedMetrics > this.#metricLimit + 1) return;
      const fix = this.#atCeiling
        ? "An annotation cannot raise it further: collect fewer, or move the check to a file."
        : "Raise max_returned_metrics, or collect fewer.";
      this.#warn(`The check exceeded its limit of ${this.#metricLimit} metrics, so the rest were dropped. ${fix}`);
      return;
    }
    this.#samples++;
    this.#aggregator.add(kind, name, scope, sample, this.#clock.now(), options?.flushFirstValue === true);
  }

  serviceCheck(namespace: string, given: string, status: Status, options: ServiceCheckOptions): void {
    const name = fullName(namespace, given, options.raw);
    if (status !== 0 && status !== 1 && status !== 2 && status !== 3) {
      throw new TypeError(`The status of ${name} must be AgentCheck.OK, WARNING, CRITICAL or UNKNOWN (0 to 3).`);
    }
    if (!this.#hasRoom(this.#serviceChecks, "service checks")) return;
    const { tags, hostname } = this.#scope(options.tags, options.hostname);
    this.#serviceChecks.push({ name, status, message: String(options.message ?? ""), tags, hostname });
  }

  event(namespace: string, fields: EventFields): void {
    const event = toEvent(fields, namespace, this.#clock.wall());
    this.#events ??= [];
    if (!this.#hasRoom(this.#events, "events")) return;
    const { tags, hostname } = this.#scope(event.tags, event.hostname);
    this.#events.push({ ...event, tags, hostname });
  }

  /** Ends a run. */
  commit(): Submitted {
    const submitted = {
      metrics: this.#aggregator.commit(this.#clock.now(), this.#clock.wall()),
      serviceChecks: this.#serviceChecks,
      events: this.#events ?? none,
      metricSamples: this.#samples,
    };
    this.#serviceChecks = [];
    this.#events = undefined;
    this.#samples = 0;
    this.#countedMetrics = 0;
    return submitted;
  }

  #hasRoom(items: readonly unknown[], what: string): boolean {
    if (items.length >= mostItems) this.#warn(`A run submits at most ${mostItems} ${what}. The rest were dropped.`);
    return items.length < mostItems;
  }

  #toNumber(name: string, value: NonNullable<MetricValue>): number | undefined {
    if (typeof value === "number") return Number.isFinite(value) ? value : undefined;
    const number = typeof value === "object" || String(value).trim() === "" ? Number.NaN : Number(value);
    if (Number.isFinite(number)) return number;
    if (typeof value === "string" && /^\s*[+-]?(nan|inf|infinity)\s*$/i.test(value)) return undefined;
    this.#warn(`The metric ${name} was dropped, since its value "${value}" is not a number.`);
    return undefined;
  }

  /** A service check or an event matters more than its longest tags. The others still tell it from its siblings. */
  #scope(given: readonly string[] | undefined, hostname: string | undefined): Pick<Scope, "tags" | "hostname"> {
    const tags = this.#clean(given ?? none);
    if (this.#fits(tags, longestSeries)) return this.#aggregator.scope(tags, this.#host(hostname));
    this.#warn(`A service check or an event lost tags that pass the limit of ${longestSeries} characters.`);
    return { tags: shortestTags(this.#withBase(tags)).sort(), hostname: this.#host(hostname) };
  }

  /** The quick sum counts a tag twice if the check passes its instance's again. */
  #fits(tags: readonly string[], room: number): boolean {
    return this.#baseLength + lengthOfTags(tags) <= room || lengthOfTags(this.#withBase(tags)) <= room;
  }

  #withBase(tags: readonly string[]): string[] {
    return [...new Set([...this.#baseTags, ...tags])];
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
      return length <= longestSeries;
    });
}

const isText = (value: unknown): value is string => typeof value === "string";

const submitOptionNames = new Set(["tags", "hostname", "raw", "flushFirstValue"]);

/** Tags written as a map or as one string would otherwise vanish without a word. */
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

function metricFilter({ include, exclude }: Mapping): (name: string) => boolean {
  // An empty entry would match every name, and Datadog skips it.
  const compile = (patterns: Value | undefined) =>
    isList(patterns) ? patterns.map(String).filter(Boolean).map(compileLineRegex) : [];
  const [included, excluded] = [compile(include), compile(exclude)];
  const verdicts = new Map<string, boolean>();
  return (name) => {
    let wanted = verdicts.get(name);
    if (wanted === undefined) {
      wanted =
        !excluded.some((regex) => regex.test(name)) &&
        (included.length === 0 || included.some((regex) => regex.test(name)));
      if (verdicts.size >= mostItems) verdicts.clear();
      verdicts.set(name, wanted);
    }
    return wanted;
  };
}
