import { bareHost, portOf } from "../net/address.js";
import { basicAuthorization, credentialsIn } from "./auth.js";
import type { Header } from "./nested-options.js";
import { type HttpPlan, headerValue, withHeaders } from "./plan.js";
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
  readonly proxy: URL | undefined;
  readonly bytes: Buffer;
}

export function hopOf(request: HttpRequest, plan: HttpPlan): Hop {
  const { url, method, body } = request;
  const secure = url.protocol === "https:";
  const proxy = proxyFor(url, plan.proxy);
  const relayed = proxy !== undefined && !secure;
  const usual: Header[] = [
    ["Host", url.host],
    ["Connection", plan.persist ? "keep-alive" : "close"],
    // Without this header a server may choose any encoding, even one that cannot be decoded here.
    ["Accept-Encoding", "identity"],
    ...(relayed ? proxyHeaders(proxy) : []),
  ];
  const headers = withHeaders(usual, request.headers).filter(([name]) => !framing.test(name));
  if (body || (method !== "GET" && method !== "HEAD")) headers.push(["Content-Length", String(body?.length ?? 0)]);
  const head = headOf(method, `${relayed ? url.origin : ""}${url.pathname}${url.search}`, headers);
  const name = plan.nameFromHostHeader ? headerValue(headers, "host")?.replace(/:\d+$/, "") : undefined;
  return {
    request,
    origin: url.origin,
    host: bareHost(url.hostname),
    port: portOf(url),
    tlsName: secure ? bareHost(name ?? url.hostname) : undefined,
    proxy,
    bytes: body ? Buffer.concat([head, body]) : head,
  };
}

/** A user's own would misstate where the request ends. */
const framing = /^(content-length|transfer-encoding)$/i;

function headOf(method: string, target: string, headers: readonly Header[]): Buffer {
  return Buffer.from(
    `${method} ${target} HTTP/1.1\r\n${headers.map(([name, value]) => `${name}: ${value}\r\n`).join("")}\r\n`,
  );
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
/** Any other header may be a credential, whatever its name. */
const harmless = /^(user-agent|accept|accept-[a-z]+|cache-control|content-type)$/i;

/** Whether what was meant for `from` may go to `to`: the same origin, or its move to HTTPS. */
export function sameParty(from: URL, to: URL): boolean {
  return from.origin === to.origin || (to.protocol === "https:" && from.host === to.host && to.port === "");
}

/** The request that a response redirects to, if it does. */
export function redirectOf(request: HttpRequest, { status, headers: replied }: RawResponse): HttpRequest | undefined {
  const location = redirectStatuses.has(status) ? replied.get("location")?.[0] : undefined;
  if (location === undefined) return undefined;
  const text = Buffer.from(location, "latin1").toString();
  const url = URL.canParse(text, request.url.href) ? new URL(text, request.url) : undefined;
  if (url === undefined || !/^https?:$/.test(url.protocol)) {
    throw new Error(`The server redirected to ${JSON.stringify(text.slice(0, 200))}, which is not an HTTP URL`);
  }
  const cookies = cookiesAfter(headerValue(request.headers, "cookie"), replied.get("set-cookie") ?? []);
  const headers = sameParty(request.url, url)
    ? withHeaders(request.headers, cookies === "" ? [] : [["Cookie", cookies]])
    : request.headers.filter(([name]) => harmless.test(name));
  if (status >= 307) return { ...request, url, headers };
  const method = request.method === "HEAD" || (status === 301 && request.method !== "POST") ? request.method : "GET";
  return { url, method, headers: headers.filter(([name]) => name.toLowerCase() !== "content-type") };
}

/** Some sites redirect until they get their cookie back. It lasts for one chain of redirects. */
function cookiesAfter(sent = "", received: readonly string[]): string {
  const pairs = [...sent.split(";"), ...received.flatMap((cookie) => cookie.split(";", 1))].map((pair) => pair.trim());
  const usable = pairs.filter((pair) => /^[ -~]+$/.test(pair));
  return [...new Map(usable.map((pair) => [pair.split("=", 1)[0], pair])).values()].join("; ");
}
