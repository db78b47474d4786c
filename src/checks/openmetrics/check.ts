import { maxTenantMetrics } from "../../collector/recorder.js";
import { readOptions } from "../../integration/read-options.js";
import { compileLineRegex, type Regex } from "../../integration/regex.js";
import type { Mapping } from "../../integration/value.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { ownTurn } from "../../runtime/loops.js";
import { runInSlices } from "../../runtime/steps.js";
import { HttpClient } from "../http/client.js";
import { defaultHeaders, headersOf, headerValue, withHeaders } from "../http/plan.js";
import type { RawResponse } from "../http/response-reader.js";
import { parseHttpUrl, shownUrl } from "../net/address.js";
import type { SharedNetwork } from "../net/network.js";
import { NetworkCheck } from "../net/network-check.js";
import { optionsOf, textsIn } from "../options.js";
import { HeldBuckets } from "./buckets.js";
import { endpointDialect } from "./endpoint-dialect.js";
import { legacyDialect, legacyHttpOptions } from "./legacy-dialect.js";
import { MissedSeries } from "./missed.js";
import type { Family, PageReader, PageSeries } from "./parser.js";
import { prometheusDialect } from "./prometheus-dialect.js";
import { prometheusSchema, schema } from "./schema.js";
import type { Dialect, LabelTest, LastScrape, Options, Sink, Submit, Transform } from "./scrape.js";
import { Scraper } from "./scraper.js";
import { addSharedLabels, ShareTable } from "./shared-labels.js";

/** What takes a series' values. It is undefined if the series' labels rule it out. */
type Series = Submit | undefined;

/** For a series that counts as processed, but of which its transform makes nothing. */
const submitNothing: Submit = () => {};

/** How many buckets may be kept until the end of the page, unless `max_returned_metrics` calls for more. */
const defaultMaxHeld = 50_000;

export class OpenMetricsCheck extends NetworkCheck {
  override metricLimit = 2000;
  readonly #options: Options;
  readonly #lineFilters: readonly Regex[];
  readonly #includedLabels: ReadonlySet<string>;
  readonly #excludedLabels: ReadonlySet<string>;
  readonly #scraper: Scraper<Series>;
  readonly #dialect: Dialect;
  readonly #url: string;
  readonly #tags: readonly string[];
  readonly #healthTags: readonly string[];
  readonly #buckets: HeldBuckets;
  /** One for each of the dialect's shares, once a page has been read. */
  #shared: readonly ShareTable[] = [];
  #lastScrape: LastScrape = "none";

  constructor(shared: SharedNetwork, name: "openmetrics" | "prometheus" = "openmetrics") {
    super(shared);
    const options =
      name === "openmetrics"
        ? optionsOf(schema, this)
        : readOptions(schema.instance, optionsOf(prometheusSchema, this) as Mapping);
    const legacy = options.openmetrics_endpoint === undefined;
    const dialect = (name === "prometheus" ? prometheusDialect : legacy ? legacyDialect : endpointDialect)(options);
    const written = options.openmetrics_endpoint ?? options.prometheus_url ?? "";
    const url = parseHttpUrl(written, legacy ? "prometheus_url" : "openmetrics_endpoint");
    const given = headersOf(options, url, defaultHeaders);
    const headers =
      (headerValue(given, "accept") ?? "*/*") === "*/*" ? withHeaders(given, [["Accept", dialect.accept]]) : given;
    const http = legacy ? { ...options, ...legacyHttpOptions(options) } : options;
    this.namespace = options.namespace;
    this.#options = options;
    this.#lineFilters = legacy ? [] : textsIn(options.raw_line_filters, "raw_line_filters").map(compileLineRegex);
    this.#includedLabels = new Set(textsIn(options.include_labels, "include_labels"));
    this.#excludedLabels = new Set(textsIn(options.exclude_labels, "exclude_labels"));

    this.#dialect = dialect;
    const asked = Number(this.instance.max_returned_metrics) || 0;
    const allowed = this.network.body.tenant === "" ? asked : Math.min(asked, maxTenantMetrics);
    this.#buckets = new HeldBuckets(Math.max(defaultMaxHeld, 2 * allowed));
    this.#url = shownUrl(written);
    this.#scraper = new Scraper({
      client: new HttpClient(this, http, { url, method: "GET", headers }),
      network: this.network,
      url: this.#url,
      // Those that are dropped are remembered too.
      maxSeries: 2 * this.recorder.metricLimit,
      openMetrics: options.use_latest_spec,
    });
    this.#tags = this.#dialect.tagByEndpoint ? [`endpoint:${this.#url}`] : [];
    this.#healthTags = legacy ? [`endpoint:${this.#url}`] : this.#tags;
  }

  override instanceTags(): readonly string[] {
    const ignored = textsIn(this.#options.ignore_tags, "ignore_tags").map(compileLineRegex);
    return super.instanceTags().filter((tag) => !ignored.some((regex) => regex.test(tag)));
  }

  protected async run(signal: AbortSignal): Promise<void> {
    const before = this.#lastScrape;
    this.#lastScrape = before === "none" ? "none" : "failed";
    const response = await this.#fetch(signal);
    if (response === undefined) return;
    this.#scraper.requireWhole(response);
    // A regex may take long on one line. So pages that arrive together each get their own turn of the event loop.
    if (this.#lineFilters.length > 0 || this.#options.exclude_metrics_by_labels) await ownTurn();
    const startedSince = await this.#firstPass(response, before === "none", signal);
    await this.#submit(response, startedSince || this.#dialect.fromZeroAfter.includes(before), signal);
    this.#lastScrape = "good";
  }

  override close(): void {
    this.#scraper.close();
  }

  async #fetch(signal: AbortSignal): Promise<RawResponse | undefined> {
    const { healthCheck } = this.#dialect;
    const tags = this.#healthTags;
    let response: RawResponse;
    try {
      response = await this.#scraper.fetch(signal);
    } catch (error) {
      signal.throwIfAborted();
      if (healthCheck) this.verdict(healthCheck, messageOf(error), tags);
      const tolerated = this.#options.ignore_connection_errors && this.#options.openmetrics_endpoint !== undefined;
      if (tolerated && !(error instanceof UserError)) return undefined;
      throw error;
    }
    if (healthCheck) this.verdict(healthCheck, undefined, tags);
    return response;
  }

  /**
   * Reads what may come anywhere on the page and yet affects every sample: the shared labels, and the target's start
   * time. Returns whether the target started after the runner.
   */
  async #firstPass(page: RawResponse, first: boolean, signal: AbortSignal): Promise<boolean> {
    const { shares, nameOf } = this.#dialect;
    const tables = shares.map((share, index) => (share.cached && this.#shared[index]) || new ShareTable(share));
    const unread = tables.filter((table) => !this.#shared.includes(table));
    const wantsStart = first && this.#options.use_process_start_time;
    if (unread.length === 0 && !wantsStart) return false;
    let startS: number | undefined;
    const family: PageReader<PageSeries>["family"] = (family) => {
      const isStart = wantsStart && nameOf(family) === "process_start_time_seconds";
      const sources = unread.filter(({ share }) => share.family === nameOf(family));
      if (!isStart && sources.length === 0) return undefined;
      const take = ({ labels }: PageSeries, value: number): void => {
        if (isStart) startS = Math.min(startS ?? value, value);
        else for (const table of sources) table.add(labels, value);
      };
      return { prepare: (series) => series, take };
    };
    const dropsLine = this.#lineFilters.length > 0 ? (line: string) => this.#isFiltered(line) : undefined;
    await this.#scraper.skim(page, { family, dropsLine }, signal);
    // The series that are remembered bear the labels that were shared before.
    if (tables.some(({ digest }, index) => digest !== this.#shared[index]?.digest)) this.#scraper.forget();
    this.#shared = tables;
    return startS !== undefined && startS * 1000 > performance.timeOrigin;
  }

  async #submit(page: RawResponse, fromZero: boolean, signal: AbortSignal): Promise<void> {
    const missed = new MissedSeries();
    const { telemetry } = this.#options;
    const tally = (what: string): void => {
      if (telemetry) this.count(`telemetry.metrics.${what}.count`, 1, this.#tags);
    };
    const tallySkipped = (why: "excluded" | "unasked" | undefined): void => {
      tally("input");
      if (why) tally(why === "excluded" ? "ignored" : "processed");
    };
    const size = page.headers.get("content-length")?.[0] ?? page.body.length;
    if (telemetry) this.gauge("telemetry.payload.size", size, this.#tags);
    const legacy = this.#options.openmetrics_endpoint === undefined;
    const take = (submit: Series, value: number): void => {
      tally("input");
      if (legacy) tally("processed");
      if (submit === undefined || !Number.isFinite(value)) return;
      if (!legacy) tally("processed");
      submit(value, fromZero);
    };
    const dropsLine = (line: string): boolean => {
      const filtered = this.#isFiltered(line);
      if (filtered) tally("blacklist");
      return filtered;
    };
    const reader: PageReader<Series> = {
      dropsLine: this.#lineFilters.length > 0 ? dropsLine : undefined,
      family: (family) => {
        const choice = this.#dialect.select(family, missed);
        if (typeof choice === "object") return { prepare: this.#preparer(family, choice.name, choice.transform), take };
        return telemetry
          ? { isTransient: true, prepare: () => undefined, take: () => tallySkipped(choice) }
          : undefined;
      },
    };
    const buckets = this.#buckets;
    try {
      const faults = await this.#scraper.read(page, reader, signal);
      await runInSlices(buckets.submitShares(fromZero, signal));
      for (const text of missed.warnings()) this.warning(text);
      const fix = "Raise max_returned_metrics, or collect fewer.";
      if (buckets.count > buckets.limit)
        this.warning(`Only the first ${buckets.limit} histogram buckets were read. ${fix}`);
      if (faults) this.warning(faults);
    } finally {
      buckets.clear();
    }
  }

  /** Gives the function that works out a new series of a family. */
  #preparer(family: Family, name: string, transform: Transform): (series: PageSeries) => Series {
    const dialect = this.#dialect;
    let sink: Sink | undefined;
    return ({ labels, suffix }) => {
      addSharedLabels(this.#shared, labels);
      dialect.normalize?.(family, labels);
      const isUnwanted = ([label, test]: LabelTest): boolean => labels.has(label) && test(labels.get(label) ?? "");
      if (dialect.unwantedLabels?.some(isUnwanted)) return undefined;
      // An option may give an untyped family the type of a summary or a histogram.
      const ending = family.type === "untyped" ? /_(sum|count|bucket)$/.exec(family.name)?.[0] : undefined;
      sink ??= this.#sinkOf(family, name);
      return transform({ suffix: ending ?? suffix, labels }, sink) ?? submitNothing;
    };
  }

  #sinkOf(family: Family, name: string): Sink {
    const { hostnameLabel, formatHostname } = this.#dialect;
    const submitOptions: Sink["submitOptions"] = (labels, ...moreTags) => {
      const host = hostnameLabel && labels.get(hostnameLabel);
      return { tags: this.#tagsOf(labels).concat(moreTags), hostname: host && (formatHostname?.(host) ?? host) };
    };
    const bindAs: Sink["bindAs"] = (method, wholeName, options) => {
      const bound = this.recorder.bind(method, wholeName, options);
      return bound && this.recorder.sampleBound.bind(this.recorder, bound);
    };
    const bind: Sink["bind"] = (method, suffix, labels, ...tags) =>
      bindAs(method, name + suffix, submitOptions(labels, ...tags));
    return { check: this, family, name, tags: this.#tags, buckets: this.#buckets, submitOptions, bind, bindAs };
  }

  #isFiltered(line: string): boolean {
    return this.#lineFilters.some((regex) => regex.test(line));
  }

  #tagsOf(labels: ReadonlyMap<string, string>): string[] {
    const tags = [...this.#tags];
    for (const [label, text] of labels) {
      if (this.#excludedLabels.has(label) || (this.#includedLabels.size > 0 && !this.#includedLabels.has(label)))
        continue;
      tags.push(`${this.#dialect.renamedLabels.get(label) ?? label}:${text}`);
    }
    return tags;
  }
}

export class PrometheusCheck extends OpenMetricsCheck {
  constructor(shared: SharedNetwork) {
    super(shared, "prometheus");
  }
}
