import type { OptionsOf } from "../../integration/read-options.js";
import { packageVersion } from "../../runtime/version.js";
import type { ProxySettings } from "../net/network.js";
import type { TlsMaterial } from "../net/tls-contexts.js";
import { materialOf, tlsVersionsIn } from "../net/tls-options.js";
import { basicAuthorization, type Credentials, credentialsIn } from "./auth.js";
import { type Header, headersIn, tokenReaderIn } from "./nested-options.js";
import type { httpOptions } from "./schema.js";

export type HttpOptions = OptionsOf<typeof httpOptions> & {
  /** What Datadog's options cannot say, and a monitor's `tlsConfig` can. */
  readonly moreTls?: TlsMaterial & { readonly serverName?: string | undefined };
};

/** The options that are read at each request. A plan keeps no others, since all of them take over a kilobyte. */
type RequestOption =
  | "allow_redirects"
  | "log_requests"
  | "persist_connections"
  | "tls_use_host_header"
  | "tls_validate_hostname"
  | "moreTls";

/** How an instance's requests are made, worked out once from its options. */
export interface HttpPlan {
  readonly options: Pick<HttpOptions, RequestOption>;
  readonly connectMs: number;
  readonly readMs: number;
  readonly proxy: ProxySettings;
  readonly digest: Credentials | undefined;
  readonly readToken: (() => Promise<Header>) | undefined;
  readonly tls: TlsMaterial;
  readonly verify: boolean;
  readonly allowedProtocols: readonly string[] | undefined;
}

export function planOf(options: HttpOptions, url: URL, proxy: ProxySettings): HttpPlan {
  const { auth_token, tls_protocols_allowed: protocols } = options;
  const { allow_redirects, log_requests, persist_connections, tls_use_host_header, tls_validate_hostname, moreTls } =
    options;
  return {
    options: {
      allow_redirects,
      log_requests,
      persist_connections,
      tls_use_host_header,
      tls_validate_hostname,
      moreTls,
    },
    connectMs: 1000 * (options.connect_timeout ?? options.timeout),
    readMs: 1000 * (options.read_timeout ?? options.timeout),
    proxy,
    digest: isDigest(options) ? credentialsOf(options, url) : undefined,
    readToken: auth_token && tokenReaderIn(auth_token),
    tls: { ...materialOf(options), ...options.moreTls },
    verify: options.tls_verify || Boolean(options.tls_ca_cert),
    allowedProtocols: protocols?.length ? tlsVersionsIn(protocols, "tls_protocols_allowed") : undefined,
  };
}

function isDigest({ auth_type }: HttpOptions): boolean {
  return auth_type.toLowerCase() === "digest";
}

/** As in Datadog, a `username` counts only with a `password`, which may be empty. */
function credentialsOf({ username, password }: HttpOptions, url: URL): Credentials | undefined {
  return username === undefined || password === undefined ? credentialsIn(url) : { username, password };
}

export const userAgent: Header = ["User-Agent", `Muster/${packageVersion()}`];

export const defaultHeaders: readonly Header[] = [userAgent, ["Accept", "*/*"], ["Accept-Encoding", "gzip, deflate"]];

/** `headers`, or else `defaults`, with `extra_headers` and basic credentials. */
export function headersOf(options: HttpOptions, url: URL, defaults: readonly Header[]): readonly Header[] {
  const written = headersIn(options.headers, "headers");
  const extra = headersIn(options.extra_headers, "extra_headers");
  const headers = withHeaders(written.length > 0 ? written : defaults, extra);
  const basic = isDigest(options) ? undefined : credentialsOf(options, url);
  if (basic === undefined) return headers;
  return withHeaders(headers, [["Authorization", basicAuthorization(basic, options.use_legacy_auth_encoding)]]);
}

/** Each of `winners` replaces any header of its name, in any letter case. */
export function withHeaders(headers: readonly Header[], winners: readonly Header[]): readonly Header[] {
  if (winners.length === 0) return headers;
  return [...new Map([...headers, ...winners].map((header) => [header[0].toLowerCase(), header])).values()];
}

export function headerValue(headers: readonly Header[], lowerName: string): string | undefined {
  return headers.find(([name]) => name.toLowerCase() === lowerName)?.[1];
}
