import { UserError } from "../../runtime/errors.js";
import { runInSlices } from "../../runtime/steps.js";
import { type HttpClient, requireSuccess } from "../http/client.js";
import type { RawResponse } from "../http/response-reader.js";
import type { Network } from "../net/network.js";
import { KnownLines } from "./known-lines.js";
import { type PageFaults, type PageReader, parsePage } from "./parser.js";
import { parseProtobuf, protobufType } from "./protobuf.js";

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
  readonly #known: KnownLines<Series>;

  constructor(options: ScraperOptions) {
    this.#options = options;
    this.#known = new KnownLines(options.maxSeries);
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
    const faults = await this.#parse(page, reader, this.#known, signal).finally(() => runInSlices(this.#known.sweep()));
    if (faults === undefined) return undefined;
    if (faults.anyGoodLine)
      return `${faults.badLines} of the page's lines could not be read. The first is ${faults.first}`;
    throw new UserError(`${this.#options.url} is not a Prometheus or OpenMetrics page. See ${faults.first}`);
  }

  /** Goes over the page without the cache, for a check that needs a first look. */
  async skim<Other>(page: RawResponse, reader: PageReader<Other>, signal: AbortSignal): Promise<void> {
    await this.#parse(page, reader, new KnownLines(0), signal);
  }

  /** Has every series prepared again. */
  forget(): void {
    this.#known.clear();
  }

  close(): void {
    this.#options.client.close();
  }

  #parse<T>(
    page: RawResponse,
    reader: PageReader<T>,
    known: KnownLines<T>,
    signal: AbortSignal,
  ): Promise<PageFaults | undefined> {
    if (hasType(page, protobufType)) return parseProtobuf(page.body, reader, signal);
    const openMetrics = this.#options.openMetrics || hasType(page, openMetricsType);
    return parsePage(page.body, { openMetrics, ...reader }, known, signal);
  }
}

function hasType({ headers }: RawResponse, type: string): boolean {
  return headers.get("content-type")?.[0]?.startsWith(type) ?? false;
}
