import { maxTenantMetrics } from "../../collector/recorder.js";
import { readOptions } from "../../integration/read-options.js";
import { compileLineRegex, type Regex } from "../../integration/regex.js";
import type { Mapping } from "../../integration/value.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { ownTurn, yieldToEventLoop } from "../../runtime/loops.js";
import { HttpClient } from "../http/client.js";
import { defaultHeaders, headersOf, headerValue, withHeaders } from "../http/plan.js";
import type { RawResponse } from "../http/response-reader.js";
import { parseHttpUrl, shownUrl } from "../net/address.js";
import type { SharedNetwork } from "../net/network.js";
import { NetworkCheck } from "../net/network-check.js";
import { optionsOf, textsIn } from "../options.js";
import { endpointDialect } from "./endpoint-dialect.js";
import { legacyDialect, legacyHttpOptions } from "./legacy-dialect.js";
import { MissedSeries } from "./missed.js";
import type { PageVisitor, Sample } from "./parser.js";
import { prometheusDialect } from "./prometheus-dialect.js";
import { prometheusSchema, schema } from "./schema.js";
import type { Dialect, LabelTest, LastScrape, Options, Sink } from "./scrape.js";
import { type PageReader, Scraper } from "./scraper.js";
import { addSharedLabels, ShareTable } from "./shared-labels.js";

/** A series with its shared labels, in the form that options know. It is undefined if its labels rule it out. */
type Series = Pick<Sample, "suffix" | "labels"> | undefined;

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
  readonly #maxHeld: number;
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
    this.#maxHeld = Math.max(defaultMaxHeld, 2 * allowed);
    this.#url = shownUrl(written);
    this.#scraper = new Scraper({
      client: new HttpClient(this, http, { url, method: "GET", headers }),
      network: this.network,
      url: this.#url,
      // Remembering a series takes 500 bytes, which pays only where its labels are shared or held against regexes.
      maxSeries: dialect.shares.length > 0 || dialect.unwantedLabels?.length ? Math.max(this.metricLimit, allowed) : 0,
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
    const family: PageVisitor["family"] = (family) => {
      const isStart = wantsStart && nameOf(family) === "process_start_time_seconds";
      const sources = unread.filter(({ share }) => share.family === nameOf(family));
      if (!isStart && sources.length === 0) return undefined;
      return (sample) => {
        if (isStart) startS = Math.min(startS ?? sample.value, sample.value);
        else for (const table of sources) table.add(sample);
      };
    };
    await this.#scraper.parse(page, { family, dropsLine: (line) => this.#isFiltered(line) }, signal);
    this.#shared = tables;
    // The series that are remembered bear the labels that were shared before.
    this.#scraper.forget();
    return startS !== undefined && startS * 1000 > performance.timeOrigin;
  }

  async #submit(page: RawResponse, flushFirstValue: boolean, signal: AbortSignal): Promise<void> {
    const dialect = this.#dialect;
    const deferred: (() => void)[] = [];
    const maxHeld = this.#maxHeld;
    let held = 0;
    const missed = new MissedSeries();
    const submitOptions: Sink["submitOptions"] = (labels, ...moreTags) => {
      const host = dialect.hostnameLabel && labels.get(dialect.hostnameLabel);
      const hostname = host && (dialect.formatHostname?.(host) ?? host);
      return { tags: [...this.#tagsOf(labels), ...moreTags], hostname, flushFirstValue };
    };
    const sinkFor = (name: string): Sink => ({
      check: this,
      name,
      tags: this.#tags,
      submitOptions,
      submit: (method, suffix, { value, labels }, ...tags) =>
        this[method](name + suffix, value, submitOptions(labels, ...tags)),
      histograms: new Map(),
      mayHold: () => ++held <= maxHeld,
      defer: (work) => deferred.push(work),
    });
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
    const reader: PageReader<Series> = {
      dropsLine: (line) => {
        const filtered = this.#isFiltered(line);
        if (filtered) tally("blacklist");
        return filtered;
      },
      family: (family) => {
        const choice = dialect.select(family, missed);
        if (typeof choice !== "object") {
          return telemetry ? { prepare: () => undefined, take: () => tallySkipped(choice) } : undefined;
        }
        const sink = sinkFor(choice.name);
        // An option may give an untyped family the type of a summary or a histogram.
        const suffix = family.type === "untyped" ? /_(sum|count|bucket)$/.exec(family.name)?.[0] : undefined;
        return {
          prepare: ({ labels, suffix: own }) => {
            addSharedLabels(this.#shared, labels);
            dialect.normalize?.(family, labels);
            const isUnwanted = ([name, test]: LabelTest): boolean => labels.has(name) && test(labels.get(name) ?? "");
            return dialect.unwantedLabels?.some(isUnwanted) ? undefined : { suffix: suffix ?? own, labels };
          },
          take: (series, value) => {
            tally("input");
            if (legacy) tally("processed");
            if (series === undefined || !Number.isFinite(value)) return;
            if (!legacy) tally("processed");
            // The transforms of the older forms change the labels, which the next scrape needs as they were.
            choice.transform(
              { suffix: series.suffix, labels: legacy ? new Map(series.labels) : series.labels, value },
              sink,
            );
          },
        };
      },
    };
    const faults = await this.#scraper.read(page, reader, signal);
    for (const [index, work] of deferred.entries()) {
      work();
      if (index % 500 === 499) await yieldToEventLoop();
      signal.throwIfAborted();
    }
    for (const text of missed.warnings()) this.warning(text);
    const fix = "Raise max_returned_metrics, or collect fewer.";
    if (held > maxHeld) this.warning(`Only the first ${maxHeld} histogram buckets were read. ${fix}`);
    if (faults) this.warning(faults);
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
