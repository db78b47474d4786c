import { serviceCheckKey, serviceCheckMetric, tagsByKey } from "../tags.js";
import { type FamilyType, familyHeader, labelName, labelText, metricName, sampleLine } from "./text.js";

/** `decrease` counts the negative amounts of a count, since a counter may not go down. */
export type SeriesKind = "gauge" | "increase" | "decrease" | "status";

export interface Series {
  readonly family: Family;
  readonly labels: string;
  value: number;
  /** Checks that submit the same name and tags share a series, as they share a context in Datadog. */
  holders: number;
}

interface Family {
  readonly name: string;
  /** The kind and name of the submission that came first. Others that map to `name` are told apart by a label. */
  readonly kind: SeriesKind;
  readonly submittedName: string;
  type: FamilyType;
  readonly series: Map<string, Series>;
}

const statusFamily = metricName(serviceCheckMetric);

/** The series of checks, grouped as the exposition format needs them. No two have the same name and labels. */
export class SeriesTable {
  readonly #families = new Map<string, Family>();

  /** Finds or creates a series. The caller holds it until it calls `release`. */
  acquire(kind: SeriesKind, name: string, tags: readonly string[], hostname: string): Series {
    const family = this.#familyOf(kind, kind === "status" ? serviceCheckMetric : name);
    const labels = tagsByKey(tags, tagLabel);
    if (hostname !== "") labels.set(labels.has("host") ? "agent_host" : "host", hostname);
    if (kind === "status") labels.set(serviceCheckKey, name);
    else if (kind !== family.kind || name !== family.submittedName) labels.set("submitted_as", `${kind}:${name}`);
    const text = labelText(labels);
    const mixed = isCounter(kind) !== isCounter(family.kind);
    if (mixed || (!isCounter(kind) && (labels.has("le") || labels.has("quantile")))) family.type = "untyped";

    const series = family.series.get(text) ?? { family, labels: text, value: 0, holders: 0 };
    family.series.set(text, series);
    series.holders++;
    return series;
  }

  release(series: Series): void {
    if (--series.holders > 0) return;
    const { family } = series;
    family.series.delete(series.labels);
    if (family.series.size === 0) this.#families.delete(family.name);
  }

  /** The table may change while these lines are read. A family whose name is `taken` gets the prefix `exported_`. */
  *lines(taken: Set<string>): Iterable<string> {
    const families = new Map(this.#families);
    for (const family of families.values()) {
      let { name } = family;
      while (taken.has(name) || (name !== family.name && families.has(name))) name = `exported_${name}`;
      taken.add(name);
      yield familyHeader(name, helpOf(family), family.type);
      for (const series of [...family.series.values()]) yield sampleLine(name + series.labels, series.value);
    }
  }

  #familyOf(kind: SeriesKind, submittedName: string): Family {
    const name = exposedName(kind, submittedName);
    const type = isCounter(kind) ? "counter" : "gauge";
    const family = this.#families.get(name) ?? { name, kind, submittedName, type, series: new Map() };
    this.#families.set(name, family);
    return family;
  }
}

export function isCounter(kind: SeriesKind): boolean {
  return kind === "increase" || kind === "decrease";
}

function exposedName(kind: SeriesKind, submittedName: string): string {
  const name = metricName(submittedName);
  if (kind === "gauge") return name === statusFamily || name.startsWith("__") ? `exported_${name}` : name;
  if (kind === "status") return name;
  return `${name.replace(/_total$/, "")}${kind === "decrease" ? "_decrease" : ""}_total`;
}

function tagLabel(key: string): string {
  const name = labelName(key);
  return name === serviceCheckKey || name === "submitted_as" || name === "agent_host" ? `tag_${name}` : name;
}

function helpOf({ kind, submittedName }: Family): string {
  if (kind === "status") return "The status of a service check: 0 OK, 1 WARNING, 2 CRITICAL, 3 UNKNOWN.";
  if (kind === "gauge") return `The check metric ${submittedName}.`;
  return `The sum of the ${kind === "decrease" ? "negative " : ""}amounts of the check metric ${submittedName}.`;
}
