import { AgentCheck } from "../../collector/agent-check.js";
import type { OptionsOf } from "../../integration/read-options.js";
import { compileRegex } from "../../integration/regex.js";
import { type Mapping, toJson } from "../../integration/value.js";
import { messageOf } from "../../runtime/errors.js";
import { textPieces } from "../http/body.js";
import { HttpClient } from "../http/client.js";
import type { HttpRequest } from "../http/hop.js";
import { defaultHeaders, headersOf, withHeaders } from "../http/plan.js";
import type { RawResponse } from "../http/response-reader.js";
import { parseHttpUrl, shownUrl } from "../net/address.js";
import { TimeoutError } from "../net/deadline.js";
import type { Network } from "../net/network.js";
import { optionsOf } from "../options.js";
import { CertificateWatch } from "./certificate-watch.js";
import { methodIn, schema } from "./schema.js";
import { search } from "./search.js";

const longestMessage = 2500;
const methodsWithData = new Set(["POST", "PUT", "DELETE", "PATCH", "OPTIONS"]);

export class HttpCheck extends AgentCheck {
  readonly #network: Network;
  readonly #client: HttpClient;
  readonly #certificate: CertificateWatch | undefined;
  readonly #url: string;
  readonly #tags: { readonly metrics: readonly string[]; readonly serviceChecks: readonly string[] };
  /** Undefined for the default, which needs no regex. */
  readonly #statusPattern: string | undefined;
  readonly #contentPattern: string | undefined;
  readonly #reversed: boolean;
  readonly #includeContent: boolean;
  readonly #timed: boolean;
  #lastGoodStatus = 0;

  constructor(network: Network) {
    super();
    const options = optionsOf(schema, this);
    const { tls_verify, disable_ssl_validation, http_response_status_code: statusPattern } = options;
    const verify = tls_verify ?? disable_ssl_validation === false;
    const tls_ignore_warning = options.tls_ignore_warning || (tls_verify ?? disable_ssl_validation) === undefined;
    const bodyUse = options.content_match || options.include_content ? "keep" : options.stream ? "skip" : "drain";
    const http = { ...options, tls_verify: verify, tls_ignore_warning };
    this.#network = network;
    this.#client = new HttpClient(this, network, http, requestOf(http), bodyUse);
    if (options.check_certificate_expiration && this.#client.first.tlsName !== undefined) {
      const { ca_certs } = this.initConfig;
      this.#certificate = new CertificateWatch(network, this.#client, options, ca_certs ? String(ca_certs) : undefined);
    }
    this.#url = shownUrl(options.url);
    const instanceTag = `instance:${this.normalizeTag(options.name)}`;
    const metrics = [instanceTag, `url:${this.#url}`];
    const hasUrlTag = this.instanceTags().some((tag) => tag.startsWith("url:"));
    this.#tags = { metrics, serviceChecks: hasUrlTag ? [instanceTag] : metrics };
    this.#statusPattern =
      statusPattern === schema.instance.http_response_status_code.default ? undefined : statusPattern;
    this.#contentPattern = options.content_match || undefined;
    this.#reversed = options.reverse_content_match;
    this.#includeContent = options.include_content;
    this.#timed = options.collect_response_time;
  }

  async check(_instance: Mapping, signal: AbortSignal): Promise<void> {
    const tags = this.#tags;
    const startMs = performance.now();
    let response: RawResponse | undefined;
    let timeout: TimeoutError | undefined;
    let message: string | undefined;
    try {
      response = await this.#client.send(signal);
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof TimeoutError) timeout = error;
      const elapsedMs = Math.round(performance.now() - startMs);
      message = `${messageOf(error).replace(/\.$/, "")}. Connection failed after ${elapsedMs} ms`;
    }
    if (response) {
      if (this.#timed) this.gauge("network.http.response_time", (response.headersAtMs - startMs) / 1000, tags.metrics);
      message = this.#statusFault(response.status);
      if (this.#contentPattern) message ??= await this.#contentFault(this.#contentPattern, response, signal);
      if (message && this.#includeContent) {
        const [start = ""] = textPieces(response);
        message += `\nContent: ${start.slice(0, longestMessage)}`;
      }
    }
    this.gauge("network.http.can_connect", message ? 0 : 1, tags.metrics);
    this.gauge("network.http.cant_connect", message ? 1 : 0, tags.metrics);
    this.serviceCheck("http.can_connect", message ? AgentCheck.CRITICAL : AgentCheck.OK, {
      tags: tags.serviceChecks,
      message: message?.slice(0, longestMessage),
    });
    if (this.#certificate) await this.#certificate.submit(this, tags, timeout, signal);
  }

  override close(): void {
    this.#client.close();
  }

  #statusFault(status: number): string | undefined {
    const pattern = this.#statusPattern;
    if (status === this.#lastGoodStatus || (pattern ? compileRegex(pattern).testStart(String(status)) : status < 400)) {
      this.#lastGoodStatus = status;
      return undefined;
    }
    return `Incorrect HTTP return code for url ${this.#url}. Expected ${pattern ?? "1xx or 2xx or 3xx"}, got ${status}.`;
  }

  async #contentFault(pattern: string, response: RawResponse, signal: AbortSignal): Promise<string | undefined> {
    if (await search(pattern, textPieces(response), this, signal)) {
      return this.#reversed ? `Content "${pattern}" found in response with the reverse_content_match` : undefined;
    }
    if (response.unknownEncoding)
      return `Content "${pattern}" cannot be looked for: Muster does not decode "${response.unknownEncoding}". Have the server send gzip, deflate, br or a plain body.`;
    if (response.truncated)
      return `Content "${pattern}" not found in the part that was read. ${this.#network.overLimit}.`;
    return this.#reversed ? undefined : `Content "${pattern}" not found in response.`;
  }
}

function requestOf(options: OptionsOf<typeof schema.instance> & { readonly tls_verify: boolean }): HttpRequest {
  const url = parseHttpUrl(options.url, "url");
  const method = methodIn(options.method);
  const headers = headersOf(options, url, options.include_default_headers ? defaultHeaders : []);
  if (!methodsWithData.has(method)) return { url, method, headers };
  const { data = "" } = options;
  return {
    url,
    method,
    headers: withHeaders([["Content-Type", "application/x-www-form-urlencoded"]], headers),
    body: Buffer.from(typeof data === "string" ? data : toJson(data)),
  };
}
