import { unescape as percentDecode } from "node:querystring";
import { bareHost } from "../../runtime/address.js";
import { originOf, portOf, sameParty } from "../net/address.js";
import { basicAuthorization, credentialsIn } from "./auth.js";
import type { CookieJar } from "./cookies.js";
import type { Header } from "./nested-options.js";
import { type HttpPlan, headerValue, userAgent, withHeaders } from "./plan.js";
import { proxyFor } from "./proxy.js";
import type { RawResponse } from "./response-reader.js";

export interface HttpRequest {
  readonly url: URL;
  /** In capitals. */
  readonly method: string;
  readonly headers: readonly Header[];
  readonly body?: Buffer | undefined;
}

/** One request, ready for the wire. */
export interface Hop {
  readonly request: HttpRequest;
  readonly origin: string;
  readonly host: string;
  readonly port: number;
  /** The name to ask for and to expect. Undefined for plain HTTP. */
  readonly tlsName: string | undefined;
  /** In place of the host and the port. */
  readonly socketPath: string | undefined;
  readonly proxy: URL | undefined;
  readonly bytes: Buffer;
}

export function hopOf(request: HttpRequest, plan: HttpPlan): Hop {
  const { url, method, body } = request;
  const secure = url.protocol === "https:";
  const socketPath = url.protocol === "unix:" ? percentDecode(url.host) : undefined;
  const proxy = socketPath ? undefined : proxyFor(url, plan.proxy);
  const relayed = proxy !== undefined && !secure;
  const usual: Header[] = [
    ["Host", socketPath ? "localhost" : url.host],
    // Some firewalls refuse a request without one, and Datadog's always has one.
    userAgent,
    ["Connection", plan.options.persist_connections ? "keep-alive" : "close"],
    // Without this header a server may choose any encoding, even one that cannot be decoded here.
    ["Accept-Encoding", "identity"],
    ...(relayed ? proxyHeaders(proxy) : []),
  ];
  const headers = withHeaders(usual, request.headers).filter(([name]) => !framing.test(name));
  if (body || (method !== "GET" && method !== "HEAD")) headers.push(["Content-Length", String(body?.length ?? 0)]);
  const head = headOf(method, `${relayed ? url.origin : ""}${targetOf(url)}`, headers);
  const name = plan.options.tls_use_host_header ? headerValue(headers, "host")?.replace(/:\d+$/, "") : undefined;
  return {
    request,
    origin: originOf(url),
    host: bareHost(url.hostname),
    port: portOf(url),
    tlsName: secure ? bareHost(plan.options.moreTls?.serverName ?? name ?? url.hostname) : undefined,
    socketPath,
    proxy,
    bytes: body ? Buffer.concat([head, body]) : head,
  };
}

/** The path and the query. `URL` leaves characters in them that Datadog escapes, and that Tomcat refuses with 400. */
export function targetOf({ pathname, search }: URL): string {
  return ((pathname || "/") + search).replace(/[[\]{}|^`\\]/g, encodeURIComponent);
}

/** A user may not set these headers, since a wrong value would misstate where the request ends. */
const framing = /^(content-length|transfer-encoding)$/i;

function headOf(method: string, target: string, headers: readonly Header[]): Buffer {
  const lines = headers.map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.from(`${method} ${target} HTTP/1.1\r\n${lines.join("")}\r\n`);
}

function proxyHeaders(proxy: URL): Header[] {
  const credentials = credentialsIn(proxy);
  return credentials ? [["Proxy-Authorization", basicAuthorization(credentials, false)]] : [];
}

export function tunnelRequest({ request, port }: Hop, proxy: URL): Buffer {
  const authority = `${request.url.hostname}:${port}`;
  return headOf("CONNECT", authority, [["Host", authority], ...proxyHeaders(proxy)]);
}

const redirectStatuses = new Set([301, 302, 303, 307, 308]);
/** The headers that follow a redirect to another origin. Any other may be a credential, whatever its name. */
const harmless = /^(user-agent|accept|accept-[a-z]+|cache-control|content-type)$/i;

/** The request that a response redirects to, if it does. */
export function redirectOf(request: HttpRequest, response: RawResponse, jar: CookieJar): HttpRequest | undefined {
  const { status } = response;
  const location = redirectStatuses.has(status) ? response.headers.get("location")?.[0] : undefined;
  if (location === undefined) return undefined;
  const text = Buffer.from(location, "latin1").toString();
  const url = URL.canParse(text, request.url.href) ? new URL(text, request.url) : undefined;
  if (url === undefined || !(/^https?:$/.test(url.protocol) || sameParty(request.url, url))) {
    throw new Error(`The server redirected to ${JSON.stringify(text.slice(0, 200))}, which is not an HTTP URL`);
  }
  jar.add(request.url, response.headers.get("set-cookie") ?? []);
  const own = sameParty(request.url, url) ? request.headers : request.headers.filter(([name]) => harmless.test(name));
  const cookies = jar.header(url, headerValue(own, "cookie"));
  const headers = withHeaders(own, cookies === "" ? [] : [["Cookie", cookies]]);
  if (status >= 307) return { ...request, url, headers };
  const method = request.method === "HEAD" || (status === 301 && request.method !== "POST") ? request.method : "GET";
  return { url, method, headers: headers.filter(([name]) => name.toLowerCase() !== "content-type") };
}
