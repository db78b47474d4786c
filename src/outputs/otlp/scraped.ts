/** Scraped samples in OpenTelemetry's data model, by the rules of its specification for Prometheus. */
import { hashText } from "../../integration/hash.js";
import { type Steps, visitInSteps } from "../../runtime/steps.js";
import { familyOf, type ScrapedPoint } from "../scraped.js";
import { SeriesCache } from "../series-cache.js";
import { Attributes } from "./attributes.js";
import type { DataPoint, Temporality } from "./metrics.js";

/** Where the samples of one series go. */
interface Place {
  readonly attributes: Attributes;
  /** Set for a part of a histogram or a summary. */
  readonly whole?: {
    /** The same for all the parts. */
    readonly id: string;
    readonly name: string;
    readonly type: keyof typeof stepTags;
    readonly attributes: Attributes;
    /** A total's suffix, or else the bound or the quantile. */
    readonly part: "_sum" | "_count" | number;
  };
}

interface Part {
  readonly sample: ScrapedPoint;
  readonly attributes: Attributes;
  readonly whole: NonNullable<Place["whole"]>;
}

/** The label that tells the samples of one histogram, or of one summary, apart. */
const stepTags = { histogram: "le:", summary: "quantile:" };

/** Maps the scrapes of one check. */
export class ScrapeMapper {
  readonly #temporality: Temporality;
  readonly #places = new SeriesCache<Place>();
  /** The parts of this scrape's histograms and summaries, by their `id`. */
  readonly #wholes = new Map<string, Part[]>();
  /** When the last good scrape began. The increases of the next one count from then. */
  #lastScrapeMs = Infinity;
  #up: ScrapedPoint | undefined;

  constructor(temporality: Temporality) {
    this.#temporality = temporality;
  }

  /** Adds the sample's point to `points`, unless that has to wait for the end of the scrape. */
  add(sample: ScrapedPoint, points: DataPoint[]): void {
    const { attributes, whole } = this.#places.get(sample.scraped.type, sample, placeOf);
    if (sample.name === "up") this.#up = sample;
    if (whole === undefined) return void points.push(this.#singlePoint(sample, attributes));
    const part = { sample, attributes, whole };
    if (this.#wholes.get(whole.id)?.push(part) === undefined) this.#wholes.set(whole.id, [part]);
  }

  *endScrape(startedAtMs: number, points: DataPoint[]): Steps {
    if (this.#places.inRun === 0) return;
    yield* visitInSteps(this.#wholes.values(), (parts) => {
      const point = this.#wholePoint(parts);
      if (point !== undefined) points.push(point);
      else for (const { sample, attributes } of parts) points.push(this.#singlePoint(sample, attributes));
    });
    if (this.#up?.scraped.value !== 0) this.#lastScrapeMs = this.#up?.timestampMs ?? startedAtMs;
    this.#up = undefined;
    this.#wholes.clear();
    this.#places.endRun();
  }

  #singlePoint(sample: ScrapedPoint, attributes: Attributes): DataPoint {
    const { name, hostname, timestampMs: timeMs } = sample;
    if (sample.type === "gauge") return { hostname, name, attributes, timeMs, value: sample.scraped.value };
    const [temporality, startMs] = [this.#temporality, this.#startOf(sample)];
    return { hostname, name, attributes, timeMs, value: this.#amountOf(sample), temporality, startMs };
  }

  /** A histogram or a summary. Undefined if relabelling has left no count, or a sample that fits nowhere. */
  #wholePoint(parts: readonly Part[]): DataPoint | undefined {
    const { sample: first, whole } = parts[0] as Part;
    const { name, type, attributes } = whole;
    const totals: { _sum?: number; _count?: number } = {};
    const steps: [step: number, value: number][] = [];
    for (const { sample, whole } of parts) {
      // OTLP has no summary of deltas.
      const value = type === "summary" ? sample.scraped.value : this.#amountOf(sample);
      if (typeof whole.part === "string") totals[whole.part] = value;
      else steps.push([whole.part, value]);
    }
    const { _sum: sum, _count: count = steps.find(([step]) => step === Infinity)?.[1] ?? Number.NaN } = totals;
    const isBroken = ([step, value]: [number, number]): boolean =>
      Number.isNaN(step) || (type === "histogram" && !Number.isFinite(value));
    if (!(count >= 0 && count < Infinity) || steps.some(isBroken) || (type === "summary" && sum === undefined))
      return undefined;
    steps.sort((a, b) => a[0] - b[0]);
    const { hostname, timestampMs: timeMs } = first;
    if (type === "summary") return { hostname, name, attributes, timeMs, value: count, sum, quantiles: steps };
    const buckets = [...steps.filter(([bound]) => bound < Infinity), [Infinity, count] as const];
    const counts = buckets.map(([, upTo], index) => Math.max(upTo - (buckets[index - 1]?.[1] ?? 0), 0));
    const histogram = { bounds: buckets.map(([bound]) => bound), counts };
    const [temporality, startMs] = [this.#temporality, this.#startOf(first)];
    return { hostname, name, attributes, timeMs, value: count, temporality, startMs, sum, histogram };
  }

  #amountOf({ value, scraped }: ScrapedPoint): number {
    return this.#temporality === "delta" ? value : scraped.value;
  }

  /** A page does not say since when its totals have been counted, so a cumulative point has no start. */
  #startOf({ timestampMs }: ScrapedPoint): number | undefined {
    return this.#temporality === "delta" ? Math.min(this.#lastScrapeMs, timestampMs - 1) : undefined;
  }
}

function placeOf(_type: string, sample: ScrapedPoint): Place {
  const { hostname } = sample;
  const attributes = new Attributes(sample);
  const { name, type, suffix } = familyOf(sample.name, sample.scraped.type);
  if (type !== "histogram" && type !== "summary") return { attributes };
  const tags = sample.tags.filter((tag) => !tag.startsWith(stepTags[type]));
  const step = sample.tags.find((tag) => tag.startsWith(stepTags[type]))?.slice(stepTags[type].length);
  const isTotal = suffix === "_sum" || suffix === "_count";
  const part = isTotal ? suffix : /^\+?inf/i.test(step ?? "") ? Infinity : Number(step);
  const id = hashText(JSON.stringify([type, name, hostname, tags]));
  return { attributes, whole: { id, name, type, attributes: new Attributes({ tags, hostname }), part } };
}
