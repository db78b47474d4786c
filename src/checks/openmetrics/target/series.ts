/** From a line's name and labels to the series that Prometheus would store. */
import { type ScrapedSample, sortedSet } from "../../../collector/report.js";
import { type Series, sharingTexts } from "../../../collector/samples.js";
import { hashText } from "../../../integration/hash.js";
import {
  enforceNamespace,
  exportLabel,
  isLabelName,
  type Labels,
  type Relabeler,
  relabelerOf,
} from "../../../integration/relabel.js";
import { UserError } from "../../../runtime/errors.js";
import type { Family, PageSeries } from "../parser.js";
import { copyOf } from "../syntax.js";
import { labelsIn, rulesIn, type ScrapeOptions } from "./schema.js";

export interface TargetSeries {
  /** Its type is `count` if it only grows, as a counter, a bucket, a `_sum` and a `_count` do. */
  readonly series: Series;
  /** The same for two lines that relabelling makes into one series. */
  readonly id: string;
  /** The characters of its name and tags. */
  readonly length: number;
}

/** What a check's common options add. */
interface Common {
  /** A series gets each of these whose key it lacks, as with Prometheus's external labels. */
  readonly baseTags: readonly string[];
  wants(name: string): boolean;
  masked(series: Series): Series;
}

const pageTypes = new Map<string, ScrapedSample["type"]>([
  ["counter", "counter"],
  ["gauge", "gauge"],
  ["histogram", "histogram"],
  ["summary", "summary"],
  ["info", "gauge"],
  ["stateset", "gauge"],
]);

/** The limit of every check on a series' name and tags together. */
const maxLength = 16_384;

/** Applies one target's labels, metric relabelling and limits on labels, in Prometheus's order. */
export class SeriesMaker {
  readonly #options: ScrapeOptions;
  readonly #common: Common;
  readonly #target: Labels;
  readonly #relabel: Relabeler;
  /** All series share the texts of the target's tags. */
  readonly #targetTags: ReadonlyMap<string, string>;

  constructor(options: ScrapeOptions, common: Common) {
    this.#options = options;
    this.#common = common;
    this.#target = labelsIn(options.labels);
    this.#relabel = relabelerOf(rulesIn(options.metric_relabelings));
    this.#targetTags = new Map([...this.#target].map(([name, text]) => [name, `${name}:${text}`]));
  }

  /** The tags of `up` and its like, which no metric relabelling touches. */
  targetTags(): string[] {
    return this.#tagsOf(this.#target);
  }

  /** Undefined for a series that is dropped. Throws a `UserError` for one that fails the scrape. */
  make(family: Family, { suffix, labels }: PageSeries): TargetSeries | undefined {
    const onPage = family.name + suffix;
    for (const [label, text] of labels) if (text === "") labels.delete(label);
    this.#addTargetLabels(labels.set("__name__", onPage));
    if (!this.#relabel(labels) || labels.size === 0) return undefined;
    const { enforced_namespace } = this.#options;
    if (enforced_namespace) enforceNamespace(labels, enforced_namespace);
    const fault = this.#faultOf(labels);
    if (fault !== undefined) throw new UserError(`A series of ${onPage.slice(0, 200)} ${fault}`);

    const name = labels.get("__name__") ?? "";
    if (!this.#common.wants(name)) return undefined;
    labels.delete("__name__");
    const tags = this.#tagsOf(labels);
    const text = JSON.stringify([name, tags]);
    if (text.length > maxLength) {
      throw new UserError(`A series of ${onPage.slice(0, 200)} has over ${maxLength} characters. Drop its long label.`);
    }
    // A part of a histogram or a summary is known by its suffix, so one that is renamed without it has no type.
    const declared = pageTypes.get(family.type) ?? "untyped";
    const type = declared === "gauge" || name.endsWith(suffix) ? declared : "untyped";
    const isTotal = type === "counter" || type === "histogram" || (type === "summary" && suffix !== "");
    const series: Series = {
      name: copyOf(name),
      type: isTotal ? "count" : "gauge",
      tags,
      hostname: "",
      scrapedType: type,
    };
    return { series: this.#common.masked(sharingTexts(series)), id: hashText(text), length: text.length };
  }

  #addTargetLabels(labels: Labels): void {
    const { honor_labels } = this.#options;
    const clashes = honor_labels ? [] : [...labels].filter(([name]) => this.#target.has(name));
    for (const [name, text] of this.#target) if (!honor_labels || !labels.has(name)) labels.set(name, text);
    // The shortest name gets the shortest prefix.
    for (const [name, text] of clashes.sort(([a], [b]) => a.length - b.length)) exportLabel(labels, name, text);
  }

  /** The rest of a sentence that starts with the series. */
  #faultOf(labels: Labels): string | undefined {
    const { label_limit, label_name_length_limit, label_value_length_limit } = this.#options;
    const isOver = (text: string, limit: number): boolean => limit > 0 && Buffer.byteLength(text) > limit;
    const fix = "Raise the limit, or drop the label by relabelling.";
    if (!/^[a-zA-Z_:][\w:]*$/.test(labels.get("__name__") ?? "")) {
      return "has no valid name after relabelling. Give __name__ only letters, digits, _ and :.";
    }
    if (label_limit > 0 && labels.size > label_limit) {
      return `has ${labels.size} labels, and the label limit is ${label_limit}. ${fix}`;
    }
    for (const [name, text] of labels) {
      const label = (): string => `has the label ${JSON.stringify(name.slice(0, 100))}`;
      if (!isLabelName(name)) return `${label()}, which is no valid name. Rename or drop it by relabelling.`;
      if (isOver(name, label_name_length_limit)) {
        return `${label()}, and the limit on a name is ${label_name_length_limit} bytes. ${fix}`;
      }
      if (isOver(text, label_value_length_limit)) {
        return `${label()} with a value over the limit of ${label_value_length_limit} bytes. ${fix}`;
      }
    }
    return undefined;
  }

  #tagsOf(labels: Labels): string[] {
    const own = Array.from(labels, ([name, text]) =>
      text === this.#target.get(name) ? (this.#targetTags.get(name) as string) : `${name}:${text}`,
    );
    const others = this.#common.baseTags.filter((tag) => !labels.has(tag.split(":", 1)[0] ?? ""));
    return sortedSet(own.concat(others));
  }
}
