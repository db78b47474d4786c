import type { MetricPoint } from "../../../collector/report.js";
import { timerMs } from "../../../runtime/clock.js";
import { messageOf, UserError } from "../../../runtime/errors.js";
import { childController } from "../../../runtime/loops.js";
import type { RawResponse } from "../../http/response-reader.js";
import { shownUrl } from "../../net/address.js";
import type { SharedNetwork } from "../../net/network.js";
import { NetworkCheck } from "../../net/network-check.js";
import { optionsOf } from "../../options.js";
import { type FamilyReader, Scraper } from "../scraper.js";
import { clientOf } from "./request.js";
import { type ScrapeOptions, schema } from "./schema.js";
import { type Series, SeriesMaker } from "./series.js";

/** What one scrape has read so far. */
interface Scrape {
  readonly startedAtMs: number;
  readonly points: MetricPoint[];
  /** By the series' `id`. */
  readonly values: Map<string, number>;
  scraped: number;
  kept: number;
  added: number;
  length: number;
}

/** Relabelling can make a small page's series long. All of them together may have this many characters. */
const maxLength = 2 ** 26;
/** Prometheus refuses a sample from further in the future. */
const maxAheadMs = 600_000;

/** The `scrape` check: one target, as Prometheus would scrape it. A scrape gives all its samples or none. */
export class ScrapeCheck extends NetworkCheck {
  readonly #options: ScrapeOptions;
  readonly #maker: SeriesMaker;
  readonly #scraper: Scraper<Series | undefined>;
  readonly #tags: readonly string[];
  /** The values of the last good scrape. They give each total's increase, and tell which series are new. */
  #before: ReadonlyMap<string, number> = new Map();

  constructor(shared: SharedNetwork) {
    super(shared);
    this.#options = optionsOf(schema, this);
    this.#maker = new SeriesMaker(this.#options, this.recorder);
    this.#tags = this.#maker.targetTags();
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
    const scrape: Scrape = { startedAtMs, points: [], values: new Map(), scraped: 0, kept: 0, added: 0, length: 0 };
    let fault: string | undefined;
    try {
      await this.#read(await this.#fetch(signal), scrape, signal);
      this.#before = scrape.values;
      this.recorder.addPoints(scrape.points);
    } catch (error) {
      fault = messageOf(error);
    }
    const report = {
      up: fault === undefined ? 1 : 0,
      scrape_duration_seconds: (performance.now() - beganMs) / 1000,
      scrape_samples_scraped: scrape.scraped,
      scrape_samples_post_metric_relabeling: scrape.kept,
      scrape_series_added: scrape.added,
    };
    const common = { type: "gauge", tags: this.#tags, hostname: "", timestampMs: startedAtMs } as const;
    this.recorder.addPoints(
      Object.entries(report).map(([name, value]) => ({ ...common, name, value, scraped: { type: "gauge", value } })),
    );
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
    const take: FamilyReader<Series | undefined>["take"] = (series, value, timestampMs) => {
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

  #add(scrape: Scrape, series: Series, value: number, pageMs: number | undefined): void {
    const { name, tags, type, isTotal, id } = series;
    const timed = pageMs !== undefined && this.#options.honor_timestamps;
    if (timed && !(pageMs >= 0 && pageMs <= scrape.startedAtMs + maxAheadMs)) {
      return void this.warning(`Samples of ${name} were dropped: their time is before 1970, or in the future.`);
    }
    if (scrape.values.has(id)) {
      return void this.warning(`Several series of ${name} have the same labels, so only the first counts.`);
    }
    scrape.length += series.length;
    if (scrape.length > maxLength) {
      throw new UserError(`The series have over ${maxLength} characters in all. Drop some labels by relabelling.`);
    }
    scrape.values.set(id, value);
    const before = this.#before.get(id);
    if (before === undefined) scrape.added++;
    const amount = isTotal ? increaseOf(before, value) : value;
    scrape.points.push({
      name,
      type: isTotal ? "count" : "gauge",
      value: Number.isFinite(amount) ? amount : 0,
      tags,
      hostname: "",
      timestampMs: timed ? pageMs : scrape.startedAtMs,
      scraped: timed ? { type, value, timed } : { type, value },
    });
  }
}

/** As in PromQL, a first value only sets the baseline, and a total that falls has started again from zero. */
function increaseOf(before: number | undefined, value: number): number {
  if (before === undefined) return 0;
  return value < before ? Math.max(value, 0) : value - before;
}
