import type { RunReport, ScrapedSample } from "../../collector/report.js";
import { type Samples, SamplesBuilder, type Series } from "../../collector/samples.js";
import { familyOf, isScraped } from "../scraped.js";
import type { SeriesNotes } from "../series-notes.js";
import { labelsOf } from "./names.js";
import { labelText, sampleLine, scrapedName } from "./text.js";

/** A series as `/metrics` writes it. */
interface Head extends Pick<ScrapedSample, "type"> {
  readonly family: string;
  /** Its name and labels. */
  readonly text: string;
}

/** Samples of one scrape that follow each other, and belong to one family. */
interface Stretch {
  readonly samples: Samples;
  readonly heads: readonly Head[];
  readonly from: number;
  readonly to: number;
  readonly prefix: string;
}

/** The latest scrape of one check. Its heads are made only when `/metrics` is read. */
export interface ScrapedPage {
  readonly samples: Samples;
  readonly heads: SeriesNotes<Head>;
}

const maxStretch = 200;

/** What a `scrape` check has read. Its points are plain if they have come through a hook or another program. */
export function scrapedSamples({ samples, metrics }: RunReport): Samples | undefined {
  if (samples !== undefined) return samples.pageValues.length > 0 ? samples : undefined;
  if (!metrics.some(isScraped)) return undefined;
  const builder = new SamplesBuilder();
  for (const { name, type, tags, hostname, value, timestampMs, scraped } of metrics.filter(isScraped)) {
    const series = { name, type, tags, hostname, scrapedType: scraped.type };
    builder.addScraped(series, value, scraped.value, scraped.timed && timestampMs);
  }
  return builder.take(0);
}

/** The latest samples of all scrapes, for one rendering, under the names and types that they have on their pages. */
export class ScrapedFamilies {
  readonly #families = new Map<string, { type: ScrapedSample["type"]; readonly stretches: Stretch[] }>();

  /**
   * Groups the samples, and yields empty strings so that the caller can pause. A family whose name is `reserved` gets
   * the prefix `exported_`, or a target could pass its series off as Muster's.
   */
  *gather(pages: readonly ScrapedPage[], reserved: ReadonlySet<string>): Iterable<string | undefined> {
    for (const page of pages) {
      const { samples } = page;
      const heads = yield* page.heads.update(samples.series, headOf);
      for (let from = 0, to = 0; from < heads.length; from = to) {
        const { family: written, type } = heads[from] as Head;
        const prefixAt = (at: number): string =>
          reserved.has(written) || reserved.has((samples.series[at] as Series).name) ? "exported_" : "";
        const prefix = prefixAt(from);
        const goesOn = (head?: Head): boolean =>
          head?.family === written && head.type === type && prefixAt(to) === prefix;
        while (to - from < maxStretch && goesOn(heads[to])) to++;
        const family = this.#families.get(prefix + written) ?? { type, stretches: [] };
        // Two targets may disagree, and a page has one type for each name.
        if (family.type !== type) family.type = "untyped";
        if (family.stretches.push({ samples, heads, from, to, prefix }) === 1)
          this.#families.set(prefix + written, family);
        yield "";
      }
    }
  }

  /** Takes out the samples of one family, to follow the other checks' samples of that name. */
  *take(name: string): Iterable<string> {
    const stretches = this.#families.get(name)?.stretches ?? [];
    this.#families.delete(name);
    const written = new Set<string>();
    for (const { samples, heads, from, to, prefix } of stretches) {
      let lines = "";
      for (let at = from; at < to; at++) {
        const series = prefix + (heads[at] as Head).text;
        if (written.size === written.add(series).size) continue;
        const line = sampleLine(series, samples.pageValues[at] as number);
        const timeMs = samples.pageTimesMs[at];
        lines += Number.isNaN(timeMs) ? line : `${line.slice(0, -1)} ${timeMs}\n`;
      }
      yield lines;
    }
  }

  /** The families that nobody has taken. One whose name is in `declared` has had its TYPE line. */
  *rest(declared: ReadonlySet<string>): Iterable<string> {
    for (const [name, { type }] of this.#families) {
      if (type !== "untyped" && !declared.has(name)) yield `# TYPE ${scrapedName(name)} ${type}\n`;
      yield* this.take(name);
    }
  }
}

function headOf({ name, tags, hostname, scrapedType = "untyped" }: Series): Head {
  const { name: family, type } = familyOf(name, scrapedType);
  // Unlike +, a join gives one flat string.
  return { family, type, text: [scrapedName(name), labelText(labelsOf("gauge", name, tags, hostname))].join("") };
}
