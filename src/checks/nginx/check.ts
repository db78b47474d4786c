import { commonOptions } from "../../collector/common-options.js";
import { readOptions } from "../../integration/read-options.js";
import type { Value } from "../../integration/value.js";
import { bareHost } from "../../runtime/address.js";
import { UserError } from "../../runtime/errors.js";
import { HttpClient, requireSuccess } from "../http/client.js";
import { defaultHeaders, headersOf } from "../http/plan.js";
import type { RawResponse } from "../http/response-reader.js";
import { parseHttpUrl, shownUrl } from "../net/address.js";
import type { SharedNetwork } from "../net/network.js";
import { NetworkCheck } from "../net/network-check.js";
import { optionsOf } from "../options.js";
import { submitJson } from "./json-page.js";
import { schema } from "./schema.js";

/** The real page has about a hundred bytes. */
const maxPageBytes = 4096;
/** Parsed JSON takes many times its size. A page this long already holds more metrics than a run submits. */
const maxJsonBytes = 4 * 2 ** 20;
const genericTag = /^(cluster(_?name|_?id)?|env|host(_?name)?|service|version)(:|$)/;

export class NginxCheck extends NetworkCheck {
  readonly #client: HttpClient;
  readonly #url: string;
  readonly #metricTags: readonly string[];
  readonly #serviceCheckTags: readonly string[];

  constructor(shared: SharedNetwork) {
    super(shared);
    const options = optionsOf(schema, this);
    const url = parseHttpUrl(options.nginx_status_url, "nginx_status_url");
    const headers = headersOf(options, url, defaultHeaders);
    this.#client = new HttpClient(this, options, { url, method: "GET", headers });
    this.#url = shownUrl(options.nginx_status_url);
    // As in Datadog, the port is the one that was written, or else 80 even for HTTPS.
    const port = `port:${url.port || (/^[^/]*\/\/[^/?#]*:443(?:[/?#]|$)/.test(this.#url) ? 443 : 80)}`;
    const host = url.protocol === "unix:" ? "None" : bareHost(url.hostname);
    this.#metricTags = [`nginx_host:${host}`, port];
    this.#serviceCheckTags = this.#withOwnNames([`host:${host}`, port]);
  }

  override instanceTags(): readonly string[] {
    return this.#withOwnNames(super.instanceTags());
  }

  protected async run(signal: AbortSignal): Promise<void> {
    let response: RawResponse;
    try {
      response = requireSuccess(await this.#client.send(signal), this.#url);
    } catch (error) {
      signal.throwIfAborted();
      this.serviceCheck("nginx.can_connect", NetworkCheck.CRITICAL, this.#serviceCheckTags);
      throw error;
    }
    this.serviceCheck("nginx.can_connect", NetworkCheck.OK, this.#serviceCheckTags);
    const version = /^nginx\/(\S+)/.exec(response.headers.get("server")?.[0] ?? "")?.[1];
    if (version) this.setMetadata("version", version);
    if (response.headers.get("content-type")?.[0]?.startsWith("application/json")) {
      submitJson(this, "nginx", this.#parseJson(response), this.#metricTags);
    } else this.#submit(response.body.toString("latin1", 0, maxPageBytes));
  }

  override close(): void {
    this.#client.close();
  }

  /** Datadog's nginx check submits a generic tag such as `env:` twice: as it is, and as `nginx_env:`. */
  #withOwnNames(tags: readonly string[]): readonly string[] {
    if (readOptions(commonOptions, this.instance).disable_generic_tags) return tags;
    return [...tags, ...tags.filter((tag) => genericTag.test(tag)).map((tag) => `nginx_${tag}`)];
  }

  #parseJson({ body, truncated }: RawResponse): Value {
    if (truncated || body.length > maxJsonBytes) {
      throw new UserError(
        `${this.#url} is too large to read as JSON. Name a part of it, or run this check on a Datadog Agent.`,
      );
    }
    try {
      return JSON.parse(body.toString());
    } catch (cause) {
      const message = `${this.#url} is not valid JSON, although its type says so. Check nginx_status_url.`;
      throw new UserError(message, { cause });
    }
  }

  #submit(page: string): void {
    const tags = this.#metricTags;
    const [, active] = /Active connections:\s*(\d+)/.exec(page) ?? [];
    const [, accepts, handled, requests] = /^ *(\d+) +(\d+) +(\d+)/m.exec(page) ?? [];
    const [, reading, writing, waiting] = /Reading: (\d+)\s+Writing: (\d+)\s+Waiting: (\d+)/.exec(page) ?? [];
    if (!(active ?? accepts ?? reading))
      this.warning(`${this.#url} is not a stub_status page. Check nginx_status_url.`);
    this.gauge("nginx.net.connections", active, tags);
    this.gauge("nginx.net.reading", reading, tags);
    this.gauge("nginx.net.writing", writing, tags);
    this.gauge("nginx.net.waiting", waiting, tags);
    this.rate("nginx.net.conn_opened_per_s", accepts, tags);
    this.rate("nginx.net.conn_dropped_per_s", accepts && Number(accepts) - Number(handled), tags);
    this.rate("nginx.net.request_per_s", requests, tags);
  }
}
