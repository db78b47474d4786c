import { UserError } from "../../runtime/errors.js";
import { type HttpClient, requireSuccess } from "../http/client.js";
import type { RawResponse } from "../http/response-reader.js";
import type { Network } from "../net/network.js";
import { copyOf, type Family, type PageFaults, type PageVisitor, parsePage, type Sample } from "./parser.js";
import { parseProtobuf, protobufType } from "./protobuf.js";
import { SeriesCache } from "./series-cache.js";

/** What a check does with one family. `Series` is all that follows from a sample's name and labels. */
export interface FamilyReader<Series> {
  /** Called once for a series that stays on the page, unless the cache is full. */
  prepare(sample: Pick<Sample, "suffix" | "labels">): Series;
  /** Called for each sample of each scrape. */
  take(series: Series, value: number, timestampMs: number | undefined): void;
}

export interface PageReader<Series> extends Pick<PageVisitor, "dropsLine" | "keepsCreated"> {
  /** Without a reader, the family's lines are not parsed. */
  family(family: Family): FamilyReader<Series> | undefined;
}

interface ScraperOptions {
  readonly client: HttpClient;
  readonly network: Network;
  /** As messages show it. */
  readonly url: string;
  /** How many series it remembers. */
  readonly maxSeries: number;
  /** Text is OpenMetrics, whatever its content type says. */
  readonly openMetrics?: boolean;
}

const openMetricsType = "application/openmetrics-text";

/** Fetches and reads one target's page, scrape after scrape. Every check that reads such a page does so through this. */
export class Scraper<Series> {
  readonly #options: ScraperOptions;
  readonly #cache: SeriesCache<{ readonly type: string; readonly series: Series }>;

  constructor(options: ScraperOptions) {
    this.#options = options;
    this.#cache = new SeriesCache(options.maxSeries);
  }

  /** Throws a `UserError` for a status of 400 or more. */
  async fetch(signal: AbortSignal): Promise<RawResponse> {
    return requireSuccess(await this.#options.client.send(signal), this.#options.url);
  }

  requireWhole(page: RawResponse): void {
    const { network, url } = this.#options;
    if (page.truncated) throw new UserError(`${network.overLimit}.`);
    // A response with no length, or one that a proxy has passed on, can end early and still look whole.
    const ending = page.body.toString("latin1", Math.max(0, page.body.length - 64));
    if (hasType(page, openMetricsType) && !ending.includes("# EOF")) {
      throw new UserError(`The page at ${url} broke off: it is OpenMetrics, but does not end in "# EOF".`);
    }
  }

  /** Returns a sentence about the lines that it could not read, if there are any. It throws if it could read none. */
  async read(page: RawResponse, reader: PageReader<Series>, signal: AbortSignal): Promise<string | undefined> {
    const faults = await this.parse(page, this.#visitorOf(reader), signal).finally(() => this.#cache.sweep());
    if (faults === undefined) return undefined;
    if (faults.anyGoodLine)
      return `${faults.badLines} of the page's lines could not be read. The first is ${faults.first}`;
    throw new UserError(`${this.#options.url} is not a Prometheus or OpenMetrics page. See ${faults.first}`);
  }

  /** Goes over the page without the cache, for a check that needs a first look. */
  parse(page: RawResponse, visitor: PageVisitor, signal: AbortSignal): Promise<PageFaults | undefined> {
    if (hasType(page, protobufType)) return parseProtobuf(page.body, visitor, signal);
    const openMetrics = this.#options.openMetrics || hasType(page, openMetricsType);
    return parsePage(page.body, { ...visitor, openMetrics }, signal);
  }

  /** Has every series prepared again. */
  forget(): void {
    this.#cache.clear();
  }

  close(): void {
    this.#options.client.close();
  }

  #visitorOf(reader: PageReader<Series>): PageVisitor {
    let present: { readonly type: string; readonly reader: FamilyReader<Series> } | undefined;
    const takeKnown = (text: string, value: number, timestampMs: number | undefined): boolean => {
      const known = this.#cache.get(text);
      // A new version of the target may give an old series another type.
      if (known === undefined || known.type !== present?.type) return false;
      present.reader.take(known.series, value, timestampMs);
      return true;
    };
    const family: PageVisitor["family"] = (family) => {
      const ofFamily = reader.family(family);
      present = ofFamily && { type: family.type, reader: ofFamily };
      if (ofFamily === undefined) return undefined;
      return (sample) => {
        const { value, timestampMs } = sample;
        const text = this.#options.maxSeries > 0 ? sample.text : undefined;
        if (text !== undefined && takeKnown(text, value, timestampMs)) return;
        const series = ofFamily.prepare(sample);
        if (text !== undefined) this.#cache.set(text, { type: copyOf(family.type), series });
        ofFamily.take(series, value, timestampMs);
      };
    };
    return { ...reader, family, takeKnown: this.#options.maxSeries > 0 ? takeKnown : undefined };
  }
}

function hasType({ headers }: RawResponse, type: string): boolean {
  return headers.get("content-type")?.[0]?.startsWith(type) ?? false;
}
