import type { OptionsOf } from "../../integration/read-options.js";
import { compileRegex } from "../../integration/regex.js";
import { nestsDeeperThan, toJson, type Value } from "../../integration/value.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { textPieces } from "../http/body.js";
import { HttpClient } from "../http/client.js";
import type { HttpRequest } from "../http/hop.js";
import { defaultHeaders, headersOf, withHeaders } from "../http/plan.js";
import type { RawResponse } from "../http/response-reader.js";
import { parseTcpUrl, shownUrl } from "../net/address.js";
import { dayS } from "../net/certificate.js";
import { TlsError } from "../net/connection.js";
import { TimeoutError } from "../net/deadline.js";
import type { SharedNetwork } from "../net/network.js";
import { NetworkCheck } from "../net/network-check.js";
import { optionsOf } from "../options.js";
import { inspectCertificate } from "./certificate.js";
import { type Condition, conditionsIn, jsonFault, maxJsonBytes } from "./json-match.js";
import { methodIn, schema } from "./schema.js";
import { search } from "./search.js";

const maxMessageLength = 2500;
const methodsWithData = new Set(["POST", "PUT", "DELETE", "PATCH", "OPTIONS"]);

interface Verdict {
  /** The status code, or the kind of failure. */
  readonly outcome: number | string;
  /** Undefined when all is well. */
  readonly message: string | undefined;
  readonly seconds?: number;
  readonly timeout?: TimeoutError | undefined;
}

export class HttpCheck extends NetworkCheck {
  readonly #client: HttpClient;
  readonly #url: string;
  readonly #tags: { readonly metrics: readonly string[]; readonly serviceChecks: readonly string[] };
  readonly #options = optionsOf(schema, this);
  readonly #conditions: readonly Condition[] | undefined =
    this.#options.json_match && conditionsIn(this.#options.json_match);

  constructor(shared: SharedNetwork) {
    super(shared);
    const options = this.#options;
    const { tls_verify, disable_ssl_validation, use_cert_from_response } = options;
    const verify = tls_verify ?? !(disable_ssl_validation ?? !use_cert_from_response);
    const tls_ignore_warning = options.tls_ignore_warning || (tls_verify ?? disable_ssl_validation) === undefined;
    const stream = options.stream || use_cert_from_response;
    const bodyUse =
      options.content_match || options.json_match || options.include_content ? "keep" : stream ? "skip" : "drain";
    const http = { ...options, tls_verify: verify, tls_ignore_warning };
    this.#client = new HttpClient(this, http, requestOf(http), bodyUse);
    this.#url = shownUrl(options.url);
    const instanceTag = `instance:${this.normalizeTag(options.name)}`;
    const metrics = [instanceTag, `url:${this.#url}`];
    const hasUrlTag = this.instanceTags().some((tag) => tag.startsWith("url:"));
    this.#tags = { metrics, serviceChecks: hasUrlTag ? [instanceTag] : metrics };
  }

  protected async run(signal: AbortSignal): Promise<void> {
    const { outcome, message, seconds, timeout } = await this.#request(signal);
    // A second handshake may take long, and the body must not hold the runner's memory meanwhile.
    this.network.body.release();
    const { enable_http_outcome_tag, collect_response_time } = this.#options;
    const tags = enable_http_outcome_tag ? [...this.#tags.metrics, `http_outcome:${outcome}`] : this.#tags.metrics;
    if (collect_response_time) this.gauge("network.http.response_time", seconds, tags);
    this.gauge("network.http.can_connect", message ? 0 : 1, tags);
    this.gauge("network.http.cant_connect", message ? 1 : 0, tags);
    this.verdict("http.can_connect", message?.slice(0, maxMessageLength), this.#tags.serviceChecks);
    if (!this.#options.check_certificate_expiration || this.#client.first.tlsName === undefined) return;

    const found = await inspectCertificate(this, this.#client, this.#options, timeout, signal);
    this.gauge("http.ssl.days_left", found.secondsLeft && Math.floor(found.secondsLeft / dayS), this.#tags.metrics);
    this.gauge("http.ssl.seconds_left", found.secondsLeft, this.#tags.metrics);
    this.serviceCheck("http.ssl_cert", found.status, { tags: this.#tags.serviceChecks, message: found.message });
  }

  override close(): void {
    this.#client.close();
  }

  async #request(signal: AbortSignal): Promise<Verdict> {
    const client = this.#client;
    const startMs = performance.now();
    let response: RawResponse;
    let fault: Promise<string | undefined> | undefined;
    // An error of the content regex is no connection failure, so it is thrown only after the request has ended.
    const judge = (arrived: RawResponse, cut: AbortSignal): Promise<unknown> => {
      fault = this.#fault(arrived, cut);
      return fault.catch(() => {});
    };
    try {
      response = await client.send(signal, this.#options.content_match ? judge : undefined);
    } catch (error) {
      signal.throwIfAborted();
      const elapsedMs = Math.round(performance.now() - startMs);
      return {
        outcome: outcomeOf(error, client.responseMs !== undefined),
        message: `${messageOf(error).replace(/\.$/, "")}. Connection failed after ${elapsedMs} ms`,
        timeout: error instanceof TimeoutError ? error : undefined,
      };
    }
    let message = (fault ? await fault : this.#statusFault(response.status)) ?? this.#jsonFault(response);
    if (message && this.#options.include_content) {
      const [start = ""] = textPieces(response);
      message += `\nContent: ${start.slice(0, maxMessageLength)}`;
    }
    return { outcome: response.status, message, seconds: (client.responseMs ?? 0) / 1000 };
  }

  #statusFault(status: number): string | undefined {
    const pattern = this.#options.http_response_status_code;
    // The default needs no regex, so most runners never load the regex library.
    const isDefault = pattern === schema.instance.http_response_status_code.default;
    if (isDefault ? status < 400 : compileRegex(pattern).testStart(String(status))) return undefined;
    return `Incorrect HTTP return code for url ${this.#url}. Expected ${isDefault ? "1xx or 2xx or 3xx" : pattern}, got ${status}.`;
  }

  #jsonFault(response: RawResponse): string | undefined {
    if (!this.#conditions?.length) return undefined;
    if (response.unknownEncoding) {
      return `The JSON body cannot be read: Muster does not decode "${response.unknownEncoding}". Have the server send gzip, deflate, br or a plain body.`;
    }
    if (response.truncated || response.body.length > maxJsonBytes) {
      return `The body is too large for json_match, which reads ${maxJsonBytes / 2 ** 20} MiB at most. Use content_match, or a smaller page.`;
    }
    let body: Value;
    try {
      body = JSON.parse([...textPieces(response)].join(""));
    } catch {
      return "The body is not JSON, so json_match cannot test it. Set include_content to see it.";
    }
    if (nestsDeeperThan(100, body)) return "The JSON body nests deeper than the limit of 100 levels.";
    return jsonFault(this.#conditions, body);
  }

  async #fault(response: RawResponse, signal: AbortSignal): Promise<string | undefined> {
    const { content_match: pattern, reverse_content_match: reversed } = this.#options;
    const statusFault = this.#statusFault(response.status);
    if (statusFault || !pattern) return statusFault;
    if (await search(pattern, response, this.network.body, signal)) {
      return reversed ? `Content "${pattern}" found in response with the reverse_content_match` : undefined;
    }
    if (response.unknownEncoding)
      return `Content "${pattern}" cannot be looked for: Muster does not decode "${response.unknownEncoding}". Have the server send gzip, deflate, br or a plain body.`;
    if (response.truncated)
      return `Content "${pattern}" not found in the part that was read. ${this.network.overLimit}.`;
    return reversed ? undefined : `Content "${pattern}" not found in response.`;
  }
}

/** Datadog's names, which follow Python's exceptions: there a body that stalls is a connection error. */
function outcomeOf(error: unknown, afterHeaders: boolean): string {
  if (error instanceof TlsError) return "ssl_error";
  if (error instanceof TimeoutError) return afterHeaders ? "connection_error" : "timeout";
  return afterHeaders || error instanceof UserError ? "socket_error" : "connection_error";
}

function requestOf(options: OptionsOf<typeof schema.instance> & { readonly tls_verify: boolean }): HttpRequest {
  const url = parseTcpUrl(options.url, "url");
  const method = methodIn(options.method);
  const headers = headersOf(options, url, options.include_default_headers ? defaultHeaders : []);
  if (!methodsWithData.has(method)) return { url, method, headers };
  const { data = {} } = options;
  const body = Buffer.from(typeof data === "string" ? data : toJson(data));
  return { url, method, headers: withHeaders([["Content-Type", "application/x-www-form-urlencoded"]], headers), body };
}
