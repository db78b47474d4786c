import { SamplesBuilder, type Series } from "../../../collector/samples.js";
import { timerMs } from "../../../runtime/clock.js";
import { messageOf, UserError } from "../../../runtime/errors.js";
import { childController } from "../../../runtime/loops.js";
import { runInSlices } from "../../../runtime/steps.js";
import type { RawResponse } from "../../http/response-reader.js";
import { shownUrl } from "../../net/address.js";
import type { SharedNetwork } from "../../net/network.js";
import { NetworkCheck } from "../../net/network-check.js";
import { optionsOf } from "../../options.js";
import type { FamilyReader } from "../parser.js";
import { Scraper } from "../scraper.js";
import { LastValues } from "./last-values.js";
import { clientOf } from "./request.js";
import { type ScrapeOptions, schema } from "./schema.js";
import { SeriesMaker, type TargetSeries } from "./series.js";

/** What one scrape has read so far. */
interface Scrape {
  readonly startedAtMs: number;
  readonly beganMs: number;
  scraped: number;
  kept: number;
  added: number;
  length: number;
}

/** Relabelling can make a small page's series long. All of them together may have this many characters. */
const maxLengthFor = (metricLimit: number): number => Math.max(2 ** 26, 512 * metricLimit);
/** Prometheus refuses a sample from further in the future. */
const maxAheadMs = 600_000;

type OwnValue = (scrape: Scrape, isUp: boolean) => number;

const ownValues: Readonly<Record<string, OwnValue>> = {
  up: (_, isUp) => Number(isUp),
  scrape_duration_seconds: ({ beganMs }) => (performance.now() - beganMs) / 1000,
  scrape_samples_scraped: ({ scraped }) => scraped,
  scrape_samples_post_metric_relabeling: ({ kept }) => kept,
  scrape_series_added: ({ added }) => added,
};

/** The `scrape` check: one target, as Prometheus would scrape it. A scrape gives all its samples or none. */
export class ScrapeCheck extends NetworkCheck {
  readonly #options: ScrapeOptions;
  readonly #maker: SeriesMaker;
  readonly #scraper: Scraper<TargetSeries | undefined>;
  readonly #tags: readonly string[];
  readonly #maxLength: number;
  /** `up` and its like, with the value that each has after a scrape. */
  readonly #ownSeries: readonly (readonly [Series, OwnValue])[];
  readonly #samples = new SamplesBuilder();
  readonly #lastValues = new LastValues();

  constructor(shared: SharedNetwork) {
    super(shared);
    this.#options = optionsOf(schema, this);
    this.#maker = new SeriesMaker(this.#options, this.recorder);
    this.#tags = this.#maker.targetTags();
    this.#maxLength = maxLengthFor(this.recorder.metricLimit);
    this.#ownSeries = Object.entries(ownValues).map(([name, valueAfter]) => [
      this.recorder.masked({ name, type: "gauge", tags: this.#tags, hostname: "", scrapedType: "gauge" }),
      valueAfter,
    ]);
    this.#scraper = new Scraper({
      client: clientOf(this, this.#options),
      network: this.network,
      url: shownUrl(this.#options.url),
      // Those that relabelling drops are remembered too.
      maxSeries: 2 * this.recorder.metricLimit,
    });
  }

  /**
   * A monitor repeats the target's labels as tags, for silences and routes, but on a series the rules may drop them.
   * The leader adds Datadog's `orch_cluster_id` unasked, and Prometheus would give no such label.
   */
  override instanceTags(): readonly string[] {
    const keys = [...Object.keys(this.#options.labels ?? {}), "orch_cluster_id"];
    return super.instanceTags().filter((tag) => !keys.includes(tag.split(":", 1)[0] ?? ""));
  }

  protected async run(signal: AbortSignal): Promise<void> {
    const [startedAtMs, beganMs] = [Date.now(), performance.now()];
    const scrape: Scrape = { startedAtMs, beganMs, scraped: 0, kept: 0, added: 0, length: 0 };
    let fault: string | undefined;
    try {
      await this.#read(await this.#fetch(signal), scrape, signal);
    } catch (error) {
      fault = messageOf(error);
      this.#samples.clear();
    }
    await runInSlices(this.#lastValues.endScrape(fault === undefined));
    for (const [series, valueAfter] of this.#ownSeries) {
      const value = valueAfter(scrape, fault === undefined);
      this.#samples.addScraped(series, value, value);
    }
    this.recorder.setSamples(this.#samples.take(startedAtMs));
    this.verdict("scrape.up", fault, this.#tags);
  }

  override close(): void {
    this.#scraper.close();
  }

  async #fetch(signal: AbortSignal): Promise<RawResponse> {
    const { url, timeout, body_size_limit, exceeded_target_limit } = this.#options;
    if (exceeded_target_limit > 0) {
      throw new UserError(`There are more targets than the limit of ${exceeded_target_limit}. Raise targetLimit.`);
    }
    const request = childController(signal);
    const late = (): void => request.abort(new Error(`Timed out after ${timeout} s waiting for ${shownUrl(url)}`));
    const timer = setTimeout(late, timerMs(timeout * 1000));
    const page = await this.#scraper.fetch(request.signal).finally(() => {
      clearTimeout(timer);
      request.abort();
    });
    if (page.status !== 200) throw new UserError(`${shownUrl(url)} answered with status ${page.status}`);
    if (body_size_limit > 0 && page.body.length >= body_size_limit) {
      throw new UserError(`The page reaches the body size limit of ${body_size_limit} bytes. Raise the limit.`);
    }
    this.#scraper.requireWhole(page);
    return page;
  }

  async #read(page: RawResponse, scrape: Scrape, signal: AbortSignal): Promise<void> {
    const { sample_limit } = this.#options;
    const limit = Math.min(sample_limit || Infinity, this.recorder.metricLimit);
    const take: FamilyReader<TargetSeries | undefined>["take"] = (series, value, timestampMs) => {
      scrape.scraped++;
      if (series !== undefined && ++scrape.kept <= limit) this.#add(scrape, series, value, timestampMs);
    };
    const faults = await this.#scraper.read(
      page,
      { keepsCreated: true, family: (family) => ({ prepare: (sample) => this.#maker.make(family, sample), take }) },
      signal,
    );
    if (faults !== undefined) throw new UserError(faults);
    if (scrape.kept <= limit) return;
    const option = limit === sample_limit ? "the sample limit" : "max_returned_metrics, in a check file";
    const fix = `Drop some by relabelling, or raise ${option}.`;
    throw new UserError(`The page has ${scrape.kept} samples after relabelling, and the limit is ${limit}. ${fix}`);
  }

  #add(scrape: Scrape, { series, id, length }: TargetSeries, value: number, pageMs: number | undefined): void {
    const timed = pageMs !== undefined && this.#options.honor_timestamps;
    if (timed && !(pageMs >= 0 && pageMs <= scrape.startedAtMs + maxAheadMs)) {
      return void this.warning(`Samples of ${series.name} were dropped: their time is before 1970, or in the future.`);
    }
    const last = this.#lastValues.add(id, value);
    if (last === undefined) {
      return void this.warning(`Several series of ${series.name} have the same labels, so only the first counts.`);
    }
    scrape.length += length;
    if (scrape.length > this.#maxLength) {
      throw new UserError(
        `The series have over ${this.#maxLength} characters in all. Drop some labels by relabelling.`,
      );
    }
    if (!last.hasBefore) scrape.added++;
    const amount = series.type === "count" ? increaseOf(last.hasBefore ? last.before : undefined, value) : value;
    this.#samples.addScraped(series, Number.isFinite(amount) ? amount : 0, value, timed ? pageMs : undefined);
  }
}

/** As in PromQL, a first value only sets the baseline, and a total that falls has started again from zero. */
function increaseOf(before: number | undefined, value: number): number {
  if (before === undefined) return 0;
  return value < before ? Math.max(value, 0) : value - before;
}
