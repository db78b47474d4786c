import type { ScrapedSample } from "../../collector/report.js";
import { familyOf, type ScrapedPoint } from "../scraped.js";
import { labelsOf } from "./names.js";
import { labelText, sampleLine } from "./text.js";

interface Family {
  type: ScrapedSample["type"];
  readonly points: ScrapedPoint[];
}

/** A series has the same list of tags at every scrape. */
const labelsByTags = new WeakMap<readonly string[], string>();

/** The latest samples of all scrapes, for one rendering, under the names and types that they have on their pages. */
export class ScrapedFamilies {
  readonly #families = new Map<string, Family>();

  /**
   * Groups the samples, and yields an empty string for each so that the caller can pause. A family whose name is
   * `reserved` gets the prefix `exported_`, or a target could pass its series off as Muster's.
   */
  *gather(scrapes: readonly (readonly ScrapedPoint[])[], reserved: ReadonlySet<string>): Iterable<string> {
    for (const points of scrapes) {
      for (const point of points) {
        const { name: written, type } = familyOf(point);
        const name = reserved.has(written) || reserved.has(point.name) ? `exported_${written}` : written;
        const family = this.#families.get(name) ?? { type, points: [] };
        // Two targets may disagree, and a page has one type for each name.
        if (family.type !== type) family.type = "untyped";
        if (family.points.push(point) === 1) this.#families.set(name, family);
        yield "";
      }
    }
  }

  /** Takes out the samples of one family, to follow the other checks' samples of that name. */
  *take(name: string): Iterable<string> {
    const points = this.#families.get(name)?.points ?? [];
    this.#families.delete(name);
    const written = new Set<string>();
    for (const point of points) {
      const series = validName(name + familyOf(point).suffix) + labelsIn(point);
      const line = written.has(series) ? "" : sampleLine(series, point.scraped.value);
      written.add(series);
      yield point.scraped.timed ? line.replace(/\n$/, ` ${point.timestampMs}\n`) : line;
    }
  }

  /** The families that nobody has taken. One whose name is in `declared` has had its TYPE line. */
  *rest(declared: ReadonlySet<string>): Iterable<string> {
    for (const [name, { type }] of this.#families) {
      if (type !== "untyped" && !declared.has(name)) yield `# TYPE ${validName(name)} ${type}\n`;
      yield* this.take(name);
    }
  }
}

/** A scrape's names are valid, colons and all, unless a hook or the masking of a secret has changed them. */
function validName(name: string): string {
  return name.replace(/[^\w:]|^(?=\d|$)/gu, "_");
}

function labelsIn({ name, tags, hostname }: ScrapedPoint): string {
  if (hostname !== "") return labelText(labelsOf("gauge", name, tags, hostname));
  const text = labelsByTags.get(tags) ?? labelText(labelsOf("gauge", name, tags, ""));
  labelsByTags.set(tags, text);
  return text;
}
