import { readOptions } from "../../../integration/read-options.js";
import type { Mapping } from "../../../integration/value.js";
import { HttpClient } from "../../http/client.js";
import { headersOf, userAgent } from "../../http/plan.js";
import { httpOptions } from "../../http/schema.js";
import { parseTcpUrl } from "../../net/address.js";
import type { NetworkCheck } from "../../net/network-check.js";
import { acceptHeaderOf, type ScrapeOptions } from "./schema.js";

/** The client that asks for a target's page as Prometheus does. */
export function clientOf(check: NetworkCheck, options: ScrapeOptions): HttpClient {
  const { credentials, credentials_file: path, credentials_type: type, timeout } = options;
  const url = parseTcpUrl(options.url, "url");
  const http = readOptions(httpOptions, {
    ...(options as Mapping),
    extra_headers: credentials ? { Authorization: `${type} ${credentials.trim()}` } : null,
    auth_token: path
      ? { reader: { type: "file", path }, writer: { type: "header", name: "Authorization", value: `${type} <TOKEN>` } }
      : null,
    password: options.password ?? "",
    use_legacy_auth_encoding: false,
    persist_connections: true,
    tls_ignore_warning: true,
  });
  const headers = headersOf(http, url, [
    userAgent,
    ["Accept", acceptHeaderOf(options.scrape_protocols)],
    ["Accept-Encoding", "gzip"],
    // An exporter such as the blackbox one fits its own work into this time.
    ["X-Prometheus-Scrape-Timeout-Seconds", String(timeout)],
  ]);
  const moreTls = {
    serverName: options.tls_server_name,
    ca: options.tls_ca_pem,
    cert: options.tls_cert_pem,
    key: options.tls_key_pem,
    minVersion: options.tls_min_version,
    maxVersion: options.tls_max_version,
  };
  return new HttpClient(check, { ...http, moreTls }, { url, method: "GET", headers });
}
