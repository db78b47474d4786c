import { AgentCheck } from "../../collector/agent-check.js";
import { compileRegex } from "../../integration/regex.js";
import type { Mapping } from "../../integration/value.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { yieldToEventLoop } from "../../runtime/loops.js";
import { HttpClient, requireSuccess } from "../http/client.js";
import { defaultHeaders, headersOf, headerValue, withHeaders } from "../http/plan.js";
import type { RawResponse } from "../http/response-reader.js";
import { parseHttpUrl, shownUrl } from "../net/address.js";
import type { Network } from "../net/network.js";
import { optionsOf, textsIn } from "../options.js";
import { endpointDialect } from "./endpoint-dialect.js";
import { legacyDialect, legacyHttpOptions } from "./legacy-dialect.js";
import { type PageVisitor, parsePage, type Sample } from "./parser.js";
import { schema } from "./schema.js";
import type { Dialect, Scrape } from "./scrape.js";
import { SharedLabels } from "./shared-labels.js";

const openMetricsTypes = "application/openmetrics-text;version=1.0.0,application/openmetrics-text;version=0.0.1";
/** Of buckets that wait for the end of the page, unless `max_returned_metrics` calls for more. */
const usualMostHeld = 50_000;

export class OpenMetricsCheck extends AgentCheck {
  override metricLimit = 2000;
  readonly #options = optionsOf(schema, this);
  readonly #lineFilters = textsIn(
    this.#options.openmetrics_endpoint && this.#options.raw_line_filters,
    "raw_line_filters",
  ).map(compileRegex);
  readonly #includedLabels = new Set(textsIn(this.#options.include_labels, "include_labels"));
  readonly #excludedLabels = new Set(textsIn(this.#options.exclude_labels, "exclude_labels"));
  readonly #network: Network;
  readonly #client: HttpClient;
  readonly #dialect: Dialect;
  readonly #url: string;
  readonly #tags: readonly string[];
  readonly #healthTags: readonly string[];
  #sharedLabels: SharedLabels | undefined;
  /** After a good scrape, a series that is new or has dropped is counted from zero. */
  #lastScrape: "none" | "good" | "failed" = "none";

  constructor(network: Network) {
    super();
    const options = this.#options;
    const legacy = options.openmetrics_endpoint === undefined;
    const written = options.openmetrics_endpoint ?? options.prometheus_url ?? "";
    const url = parseHttpUrl(written, legacy ? "prometheus_url" : "openmetrics_endpoint");
    const given = headersOf(options, url, defaultHeaders);
    const accept = !legacy && options.use_latest_spec ? openMetricsTypes : "text/plain";
    const headers =
      (headerValue(given, "accept") ?? "*/*") === "*/*" ? withHeaders(given, [["Accept", accept]]) : given;
    const http = legacy ? { ...options, ...legacyHttpOptions(options) } : options;
    this.namespace = options.namespace;
    this.#network = network;
    this.#client = new HttpClient(this, network, http, { url, method: "GET", headers }, "keep");
    this.#dialect = legacy ? legacyDialect(options) : endpointDialect(options);
    this.#url = shownUrl(written);
    this.#tags = this.#dialect.tagByEndpoint ? [`endpoint:${this.#url}`] : [];
    this.#healthTags = legacy ? [`endpoint:${this.#url}`] : this.#tags;
  }

  override instanceTags(): readonly string[] {
    const ignored = textsIn(this.#options.ignore_tags, "ignore_tags").map(compileRegex);
    return super.instanceTags().filter((tag) => !ignored.some((regex) => regex.test(tag)));
  }

  async check(_instance: Mapping, signal: AbortSignal): Promise<void> {
    const before = this.#lastScrape;
    this.#lastScrape = before === "none" ? "none" : "failed";
    const response = await this.#fetch(signal);
    if (response === undefined) return;
    if (response.truncated) throw new UserError(`${this.#network.overLimit}.`);
    if (brokeOff(response))
      throw new UserError(`The page at ${this.#url} broke off: it is OpenMetrics, but does not end in "# EOF".`);
    const startedSince = await this.#survey(response.body, before === "none", signal);
    await this.#submit(response.body, before === "good" || startedSince, signal);
    this.#lastScrape = "good";
  }

  override close(): void {
    this.#client.close();
  }

  async #fetch(signal: AbortSignal): Promise<RawResponse | undefined> {
    const { healthCheck } = this.#dialect;
    const tags = this.#healthTags;
    let response: RawResponse | undefined;
    try {
      response = await this.#client.send(signal);
      requireSuccess(response, this.#url);
    } catch (error) {
      signal.throwIfAborted();
      if (healthCheck) this.serviceCheck(healthCheck, AgentCheck.CRITICAL, { tags, message: messageOf(error) });
      const tolerated = this.#options.ignore_connection_errors && this.#options.openmetrics_endpoint !== undefined;
      if (tolerated && response === undefined && !(error instanceof UserError)) return undefined;
      throw error;
    }
    if (healthCheck) this.serviceCheck(healthCheck, AgentCheck.OK, tags);
    return response;
  }

  /**
   * A first pass for what may come anywhere on the page and yet bears on every sample: shared labels, and
   * whether the target started after the runner, which it returns.
   */
  async #survey(page: Buffer, first: boolean, signal: AbortSignal): Promise<boolean> {
    const { shares, cacheShares, nameOf } = this.#dialect;
    const shared = shares.length > 0 && (first || !cacheShares) ? new SharedLabels(shares) : undefined;
    const wantsStart = first && this.#options.use_process_start_time;
    if (!shared && !wantsStart) return false;
    let startS: number | undefined;
    const noteStart = ({ value }: Sample): void => {
      startS = Math.min(startS ?? value, value);
    };
    const visitor: PageVisitor = {
      family: (family) =>
        wantsStart && nameOf(family) === "process_start_time_seconds" ? noteStart : shared?.sourceFor(nameOf(family)),
      dropsLine: (line) => this.#isFiltered(line),
    };
    await parsePage(page, visitor, signal);
    this.#sharedLabels = shared ?? this.#sharedLabels;
    return startS !== undefined && startS * 1000 > performance.timeOrigin;
  }

  async #submit(page: Buffer, flushFirstValue: boolean, signal: AbortSignal): Promise<void> {
    const dialect = this.#dialect;
    const putOff: (() => void)[] = [];
    const mostHeld = Math.max(usualMostHeld, 2 * (Number(this.instance.max_returned_metrics) || 0));
    let held = 0;
    const scrape: Scrape = {
      mayHold: () => ++held <= mostHeld,
      check: this,
      tags: this.#tags,
      later: (work) => putOff.push(work),
      about: (labels, ...moreTags) => ({
        tags: [...this.#tagsOf(labels), ...moreTags],
        hostname: dialect.hostnameOf(labels),
        flushFirstValue,
      }),
    };
    const counts = { input: 0, ignored: 0, processed: 0, blacklist: 0 };
    const { telemetry } = this.#options;
    // The zeros take their place within the limit on metrics before the page can use it up.
    if (telemetry) this.#submitTelemetry(page, counts);
    const visitor: PageVisitor = {
      dropsLine: (line) => this.#isFiltered(line) && ++counts.blacklist > 0,
      family: (family) => {
        const take = dialect.select(family, scrape);
        if (typeof take !== "function" && !telemetry) return undefined;
        return (sample) => {
          counts.input++;
          if (take === "excluded") counts.ignored++;
          if (typeof take !== "function" || !Number.isFinite(sample.value)) return;
          this.#sharedLabels?.addTo(sample.labels);
          dialect.normalize?.(family, sample.labels);
          if (dialect.dropsSample(sample.labels)) return;
          counts.processed++;
          take(sample);
        };
      },
    };
    const faults = await parsePage(page, visitor, signal);
    for (const [index, work] of putOff.entries()) {
      work();
      if (index % 500 === 499) await yieldToEventLoop();
      signal.throwIfAborted();
    }
    if (telemetry) this.#submitTelemetry(undefined, counts);
    if (held > mostHeld) {
      this.warning(
        `Only the first ${mostHeld} histogram buckets were read. Raise max_returned_metrics, or collect fewer.`,
      );
    }
    if (faults === undefined) return;
    if (!faults.anyGoodLine)
      throw new UserError(`${this.#url} is not a Prometheus or OpenMetrics page. See ${faults.first}`);
    this.warning(`${faults.badLines} of the page's lines could not be read. The first is ${faults.first}`);
  }

  #isFiltered(line: string): boolean {
    return this.#lineFilters.length > 0 && this.#lineFilters.some((regex) => regex.test(line));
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

  #submitTelemetry(page: Buffer | undefined, counts: Readonly<Record<string, number>>): void {
    this.gauge("telemetry.payload.size", page?.length, this.#tags);
    for (const [name, count] of Object.entries(counts))
      this.count(`telemetry.metrics.${name}.count`, count, this.#tags);
  }
}

/** A response with no length, or one that a proxy has passed on, can end early and still look whole. */
function brokeOff({ headers, body }: RawResponse): boolean {
  if (!headers.get("content-type")?.[0]?.startsWith("application/openmetrics-text")) return false;
  return !body.toString("latin1", Math.max(0, body.length - 64)).includes("# EOF");
}
