import type { OptionsOf } from "../../integration/read-options.js";
import { UserError } from "../../runtime/errors.js";
import { readTextFile } from "../../runtime/text.js";
import { packageVersion } from "../../runtime/version.js";
import type { Network, ProxySettings } from "../net/network.js";
import type { TlsMaterial } from "../net/tls-contexts.js";
import { materialOf, tlsVersionsIn } from "../net/tls-options.js";
import { basicAuthorization, type Credentials, credentialsIn } from "./auth.js";
import { checkedHeader, type Header, headersIn, type TokenSource, tokenSourceIn } from "./nested-options.js";
import { proxyOf, type Sections } from "./proxy.js";
import type { httpOptions } from "./schema.js";

export type HttpOptions = OptionsOf<typeof httpOptions>;

/** How an instance's requests are made, worked out once from its options. */
export interface HttpPlan {
  readonly connectMs: number;
  readonly readMs: number;
  readonly followRedirects: boolean;
  readonly persist: boolean;
  readonly logRequests: boolean;
  readonly proxy: ProxySettings;
  readonly digest: Credentials | undefined;
  readonly token: TokenSource | undefined;
  readonly tls: TlsMaterial;
  readonly verify: boolean;
  readonly validateName: boolean;
  readonly nameFromHostHeader: boolean;
  readonly allowedProtocols: readonly string[] | undefined;
}

export function planOf(options: HttpOptions, url: URL, written: Sections, network: Network): HttpPlan {
  const { auth_token, tls_protocols_allowed: protocols } = options;
  return {
    connectMs: 1000 * (options.connect_timeout ?? options.timeout),
    readMs: 1000 * (options.read_timeout ?? options.timeout),
    followRedirects: options.allow_redirects,
    persist: options.persist_connections,
    logRequests: options.log_requests,
    proxy: proxyOf(written, network.proxy),
    digest: isDigest(options) ? credentialsOf(options, url) : undefined,
    token: auth_token && tokenSourceIn(auth_token),
    tls: materialOf(options),
    verify: options.tls_verify || Boolean(options.tls_ca_cert),
    validateName: options.tls_validate_hostname,
    nameFromHostHeader: options.tls_use_host_header,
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
  const headers = withHeaders(
    written.length > 0 ? written : defaults,
    headersIn(options.extra_headers, "extra_headers"),
  );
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

export async function readTokenHeader({ path, pattern, header, template, placeholder }: TokenSource): Promise<Header> {
  const content = await readTextFile(path, 2 ** 20);
  const token = pattern ? pattern.exec(content)?.[1] : content.trim();
  if (!token) throw new UserError(`${path}: It holds no token${pattern ? " that auth_token's pattern matches" : ""}.`);
  return checkedHeader(header, template.split(placeholder).join(token), "auth_token");
}
