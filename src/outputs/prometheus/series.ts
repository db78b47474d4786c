import { Histogram } from "../histogram.js";
import { serviceCheckMetric } from "../tags.js";
import { exposedName, isCounter, labelsOf, type SeriesKind } from "./names.js";
import { type FamilyType, familyHeader, labelText, sampleLine, suffixesOf } from "./text.js";

export interface Series {
  readonly family: Family;
  readonly labels: string;
  value: number;
  /** A distribution has this in place of a value. */
  readonly histogram: Histogram | undefined;
  /** Checks that submit the same name and tags share a series, as they share a context in Datadog. */
  holders: number;
}

interface Family {
  readonly name: string;
  /** Its key in the table. A histogram cannot share a family with another type, so its key is not its name. */
  readonly key: string;
  /** The kind and name of the submission that came first. Others that map to `name` are told apart by a label. */
  readonly kind: SeriesKind;
  readonly submittedName: string;
  type: FamilyType;
  readonly series: Map<string, Series>;
}

/** The series of checks, grouped as the exposition format needs them. No two have the same name and labels. */
export class SeriesTable {
  readonly #families = new Map<string, Family>();

  /** Finds or creates a series. The caller holds it until it calls `release`. */
  acquire(kind: SeriesKind, name: string, tags: readonly string[], hostname: string): Series {
    const family = this.#familyOf(kind, kind === "status" ? serviceCheckMetric : name);
    const labels = labelsOf(kind, name, tags, hostname);
    const isOtherName = kind !== "status" && (kind !== family.kind || name !== family.submittedName);
    if (isOtherName) labels.set("submitted_as", `${kind}:${name}`);
    const text = labelText(labels);
    const mixed = isCounter(kind) !== isCounter(family.kind);
    if (mixed || (!isCounter(kind) && (labels.has("le") || labels.has("quantile")))) family.type = "untyped";

    const histogram = kind === "distribution" ? new Histogram() : undefined;
    const series = family.series.get(text) ?? { family, labels: text, value: 0, histogram, holders: 0 };
    family.series.set(text, series);
    series.holders++;
    return series;
  }

  release(series: Series): void {
    if (--series.holders > 0) return;
    const { family } = series;
    family.series.delete(series.labels);
    if (family.series.size === 0) this.#families.delete(family.key);
  }

  /**
   * The table may change while these lines are read. A family whose name is `taken` gets the prefix `exported_`, and so
   * does a histogram that needs the name of another family. `more` gives further samples of a family.
   */
  *lines(taken: Set<string>, more: (name: string) => Iterable<string>): Iterable<string> {
    const families = new Map(this.#families);
    for (const family of families.values()) {
      let { name } = family;
      const suffixes = suffixesOf(family.type);
      const isFree = (wanted: string): boolean => !taken.has(wanted) && (families.get(wanted) ?? family) === family;
      while (!suffixes.every((suffix) => isFree(name + suffix))) name = `exported_${name}`;
      for (const suffix of suffixes) taken.add(name + suffix);
      yield familyHeader(name, helpOf(family), family.type);
      for (const { labels, value, histogram } of [...family.series.values()]) {
        if (histogram) yield* histogramLines(name, labels, histogram);
        else yield sampleLine(name + labels, value);
      }
      yield* more(name);
    }
  }

  #familyOf(kind: SeriesKind, submittedName: string): Family {
    const name = exposedName(kind, submittedName);
    const type = kind === "distribution" ? "histogram" : isCounter(kind) ? "counter" : "gauge";
    const key = type === "histogram" ? `${name} histogram` : name;
    const family = this.#families.get(key) ?? { name, key, kind, submittedName, type, series: new Map() };
    this.#families.set(key, family);
    return family;
  }
}

/** All at once, so that no run comes between two buckets. There is no `_sum`, since buckets do not tell it. */
function histogramLines(name: string, labels: string, { bounds, counts }: Histogram): string[] {
  const start = `${name}_bucket${labels === "" ? "{" : `${labels.slice(0, -1)},`}`;
  let total = 0;
  const lines = bounds.map((bound, index) => {
    total += counts[index] ?? 0;
    return sampleLine(`${start}le="${bound === Infinity ? "+Inf" : bound}"}`, total);
  });
  return [...lines, sampleLine(`${name}_count${labels}`, total)];
}

function helpOf({ kind, submittedName }: Family): string {
  if (kind === "status") return "The status of a service check: 0 OK, 1 WARNING, 2 CRITICAL, 3 UNKNOWN.";
  if (kind === "gauge" || kind === "distribution") return `The check metric ${submittedName}.`;
  return `The sum of the ${kind === "decrease" ? "negative " : ""}amounts of the check metric ${submittedName}.`;
}
