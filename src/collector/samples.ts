// The compact form of a scraped page's points. A page may have a million, so a run makes no object for each: it lists
// series that were worked out once, and their values.
import { memoized } from "../integration/memoized.js";
import { haveSameItems } from "../runtime/same-items.js";
import { type Steps, visitInSteps } from "../runtime/steps.js";
import type { MetricPoint, RunReport, ScrapedSample } from "./report.js";

/** What the points of one series have in common. Its secrets are masked, and it is the same object at each run. */
export interface Series extends Pick<MetricPoint, "name" | "type" | "tags" | "hostname"> {
  /** The type of its family, if it is a `scrape` check's. */
  readonly scrapedType: ScrapedSample["type"] | undefined;
}

/** Lists with an item for each point. */
export interface Samples {
  /** It is the same list as at the run before if no series has come, gone or moved. */
  readonly series: readonly Series[];
  /** No count is negative. */
  readonly values: readonly number[];
  /** The values as they stand on the page. Only a `scrape` check has them. */
  readonly pageValues: readonly number[];
  /** The times that the page gives, or NaN. Only a `scrape` check has them. */
  readonly pageTimesMs: readonly number[];
  /** The time of each point that has none of its own. */
  readonly timeMs: number;
}

export const noSamples: Samples = { series: [], values: [], pageValues: [], pageTimesMs: [], timeMs: 0 };

const sharedTexts = memoized(20_000, (text: string) => text);

/** Thousands of series have the same name or tag, and would each keep a copy of it. */
export function sharingTexts({ name, type, tags, hostname, scrapedType }: Series): Series {
  const share = (text: string): string => (text.length < 200 ? sharedTexts(text) : text);
  return { name: share(name), type, tags: tags.map(share), hostname, scrapedType };
}

/** Gathers the samples of one check, run after run. */
export class SamplesBuilder {
  #seriesBefore: readonly Series[] = [];
  #series: Series[] = [];
  #values: number[] = [];
  #pageValues: number[] = [];
  #pageTimesMs: number[] = [];

  add(series: Series, value: number): void {
    this.#series.push(series);
    this.#values.push(value);
  }

  addScraped(series: Series, value: number, pageValue: number, pageTimeMs = Number.NaN): void {
    this.add(series, value);
    this.#pageValues.push(pageValue);
    this.#pageTimesMs.push(pageTimeMs);
  }

  /** Gives what was added, and starts anew. */
  take(timeMs: number): Samples {
    const series = haveSameItems(this.#series, this.#seriesBefore) ? this.#seriesBefore : this.#series;
    const samples = {
      series,
      values: this.#values,
      pageValues: this.#pageValues,
      pageTimesMs: this.#pageTimesMs,
      timeMs,
    };
    this.#seriesBefore = series;
    this.clear();
    return samples;
  }

  clear(): void {
    this.#series = [];
    this.#values = [];
    this.#pageValues = [];
    this.#pageTimesMs = [];
  }
}

export function pointAt({ series, values, pageValues, pageTimesMs, timeMs }: Samples, at: number): MetricPoint {
  const { name, type, tags, hostname, scrapedType } = series[at] as Series;
  const value = values[at] as number;
  if (scrapedType === undefined) return { name, type, value, tags, hostname, timestampMs: timeMs };
  const [pageValue, pageMs] = [pageValues[at] as number, pageTimesMs[at] as number];
  const timed = !Number.isNaN(pageMs);
  const scraped = timed ? { type: scrapedType, value: pageValue, timed } : { type: scrapedType, value: pageValue };
  return { name, type, value, tags, hostname, timestampMs: timed ? pageMs : timeMs, scraped };
}

/** Calls `visit` with each point. The points are garbage at once, which costs next to nothing. */
export function visitSamples(samples = noSamples, visit: (point: MetricPoint) => void): Steps {
  return visitInSteps(samples.series, (_, at) => visit(pointAt(samples, at)));
}

/** The samples whose names pass a test. */
export function filterSamples(samples: Samples, isWanted: (name: string) => boolean): Samples {
  const isWantedName = memoized(1000, isWanted);
  const verdicts = samples.series.map(({ name }) => isWantedName(name));
  if (!verdicts.includes(false)) return samples;
  const kept = <T>(list: readonly T[]): T[] => list.filter((_, at) => verdicts[at]);
  const { series, values, pageValues, pageTimesMs, timeMs } = samples;
  return {
    series: kept(series),
    values: kept(values),
    pageValues: kept(pageValues),
    pageTimesMs: kept(pageTimesMs),
    timeMs,
  };
}

/** The report as the public API promises it, with every point in `metrics`. */
export function withPlainPoints(report: RunReport): RunReport {
  if (report.samples === undefined) return report;
  const { samples, ...rest } = report;
  return { ...rest, metrics: report.metrics.concat(samples.series.map((_, at) => pointAt(samples, at))) };
}
