/** Scraped samples in OpenTelemetry's data model, by the rules of its specification for Prometheus. */
import { groupBy } from "../../runtime/group-by.js";
import { familyOf, type ScrapedPoint } from "../scraped.js";
import type { Attributes, DataPoint, Temporality } from "./metrics.js";

interface Mapping {
  readonly temporality: Temporality;
  /** When the scrape before this one began. */
  readonly lastScrapeMs: number;
  attributesOf(tags: readonly string[], hostname: string): Attributes;
}

/** The label that tells the samples of one histogram, or of one summary, apart. */
const stepTags = { histogram: "le:", summary: "quantile:" };

export function scrapedPoints(samples: readonly ScrapedPoint[], mapping: Mapping): DataPoint[] {
  const byWhole = groupBy(samples, (sample) => {
    const { name, type } = familyOf(sample);
    if (type !== "histogram" && type !== "summary") return "";
    return [type, name, sample.hostname, ...withoutStep(sample, type)].join("\0");
  });
  return [...byWhole].flatMap(
    ([key, parts]) => (key !== "" && wholePoint(parts, mapping)) || parts.map((part) => singlePoint(part, mapping)),
  );
}

function singlePoint(sample: ScrapedPoint, mapping: Mapping): DataPoint {
  const { name, tags, hostname, timestampMs: timeMs, scraped } = sample;
  const point = { hostname, name, attributes: mapping.attributesOf(tags, hostname), timeMs, value: scraped.value };
  return sample.type === "gauge" ? point : { ...point, ...periodOf(sample, mapping), value: amountOf(sample, mapping) };
}

/** A histogram or a summary. Undefined if relabelling has left no count, or a sample that fits nowhere. */
function wholePoint(parts: readonly ScrapedPoint[], mapping: Mapping): DataPoint | undefined {
  const first = parts[0] as ScrapedPoint;
  const { name, type: familyType } = familyOf(first);
  const type = familyType === "summary" ? familyType : "histogram";
  // OTLP has no summary of deltas.
  const read = (part: ScrapedPoint): number => (type === "summary" ? part.scraped.value : amountOf(part, mapping));
  const totals = new Map<string, number>();
  const steps: [step: number, value: number][] = [];
  for (const part of parts) {
    const { suffix } = familyOf(part);
    const step = part.tags.find((tag) => tag.startsWith(stepTags[type]))?.slice(stepTags[type].length);
    if (suffix === "_sum" || suffix === "_count") totals.set(suffix, read(part));
    else steps.push([/^\+?inf/i.test(step ?? "") ? Infinity : Number(step), read(part)]);
  }
  const count = totals.get("_count") ?? steps.find(([step]) => step === Infinity)?.[1] ?? Number.NaN;
  const sum = totals.get("_sum");
  const isBroken = ([step, value]: [number, number]): boolean =>
    Number.isNaN(step) || (type === "histogram" && !Number.isFinite(value));
  if (!(count >= 0 && count < Infinity) || steps.some(isBroken) || (type === "summary" && sum === undefined))
    return undefined;
  steps.sort(([a], [b]) => a - b);
  const { hostname, timestampMs: timeMs } = first;
  const attributes = mapping.attributesOf(withoutStep(first, type), hostname);
  const point = { hostname, name, attributes, timeMs, value: count, sum };
  if (type === "summary") return { ...point, quantiles: steps };
  const buckets = [...steps.filter(([bound]) => bound < Infinity), [Infinity, count] as const];
  const counts = buckets.map(([, upTo], index) => Math.max(upTo - (buckets[index - 1]?.[1] ?? 0), 0));
  return { ...point, ...periodOf(first, mapping), histogram: { bounds: buckets.map(([bound]) => bound), counts } };
}

function withoutStep({ tags }: ScrapedPoint, type: keyof typeof stepTags): string[] {
  return tags.filter((tag) => !tag.startsWith(stepTags[type]));
}

function amountOf({ value, scraped }: ScrapedPoint, { temporality }: Mapping): number {
  return temporality === "delta" ? value : scraped.value;
}

/** A page does not say since when its totals have been counted, so a cumulative point has no start. */
function periodOf({ timestampMs }: ScrapedPoint, { temporality, lastScrapeMs }: Mapping): Partial<DataPoint> {
  return temporality === "delta" ? { temporality, startMs: Math.min(lastScrapeMs, timestampMs - 1) } : { temporality };
}
