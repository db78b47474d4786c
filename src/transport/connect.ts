import { isIP } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import { checkServerIdentity, createSecureContext, type PeerCertificate, type SecureContext } from "node:tls";
import type { Dispatcher } from "undici";
import { systemTrust, type TrustEnvironment } from "../runtime/authorities.js";
import { UserError } from "../runtime/errors.js";

/** How to reach a server and whom to trust. It is plain data, since a client compares it to reuse connections. */
export interface ConnectOptions {
  /** PEM of the authorities to trust, in place of the system's. */
  readonly ca?: string;
  /** A certificate that is itself in `ca` is trusted under any name, whoever has signed it. */
  readonly pinning?: boolean;
  /** It may name further authorities of the system. */
  readonly env?: TrustEnvironment;
  /** Accepts any certificate. */
  readonly insecure?: boolean;
  /** The name or address that the server's certificate must have, in place of the URL's host. */
  readonly serverName?: string;
  /** PEM of the client's certificate. */
  readonly cert?: string;
  /** PEM of that certificate's private key. */
  readonly key?: string;
  /** The URL of an HTTP, HTTPS or SOCKS5 proxy, which may hold a user and a password. */
  readonly proxy?: string;
  /** A Unix socket, in place of the URL's host and port. */
  readonly socketPath?: string;
}

interface TlsOptions {
  readonly secureContext: SecureContext;
  readonly rejectUnauthorized: boolean;
  readonly servername: string | undefined;
  checkServerIdentity(host: string, peer: PeerCertificate): Error | undefined;
}

/** `HttpClient` times each call itself. Go's servers and nginx keep an idle connection for longer than this. */
const pooling = { headersTimeout: 0, bodyTimeout: 0, keepAliveTimeout: 30_000 };
/** It ends the attempts to connect that are left over from calls which have given up. */
const connectTimeoutMs = 60_000;

/** A pool of connections. `signal` destroys them all, also those that are still being made. */
export async function createDispatcher(options: ConnectOptions, signal: AbortSignal): Promise<Dispatcher> {
  const { Agent, ProxyAgent } = await import("undici");
  const { proxy, socketPath, env } = options;
  const socket = { signal, timeout: connectTimeoutMs, keepAliveInitialDelay: 15_000 };
  if (socketPath !== undefined) return new Agent({ ...pooling, connect: { ...socket, socketPath } });
  const connect = { ...socket, ...tlsOptions(options) };
  if (proxy === undefined) return new Agent({ ...pooling, connect });
  return new ProxyAgent({
    ...pooling,
    uri: proxy,
    token: basicAuthorization(new URL(proxy)),
    // Squid and its likes open tunnels only to port 443, so a request for an http:// URL is relayed.
    proxyTunnel: false,
    proxyTls: { ...socket, ...tlsOptions({ env }) },
    requestTls: connect,
  });
}

export function tlsOptions({ ca, pinning, env, insecure, serverName, cert, key }: ConnectOptions): TlsOptions {
  const material = { ca, cert, key, allowPartialTrustChain: pinning };
  return {
    secureContext: ca === undefined ? systemTrust(env, material) : createSecureContext(material),
    rejectUnauthorized: !insecure,
    // TLS has no way to ask for an address, and newer Node refuses to try. The certificate must still name it.
    servername: isIP(serverName ?? "") ? undefined : serverName,
    checkServerIdentity: (host, peer) =>
      pinning && isAmong(peer, ca ?? "") ? undefined : checkServerIdentity(serverName ?? host, peer),
  };
}

function isAmong({ raw }: PeerCertificate, pem: string): boolean {
  // The dashes of BEGIN and END keep a part of a trusted certificate from passing for a whole one.
  return raw !== undefined && pem.replace(/\s/g, "").includes(`-${raw.toString("base64")}-`);
}

/** The value of an authorization header for the user and password in a URL, if it has any. */
export function basicAuthorization({ username, password }: URL): string | undefined {
  if (username === "" && password === "") return undefined;
  return `Basic ${Buffer.from(percentDecode(`${username}:${password}`)).toString("base64")}`;
}

/** Checks the proxy that the user has written in `option`. The error does not quote it, as it may hold a password. */
export function readProxy(option: string, text: string): string | undefined {
  if (text.trim() === "") return undefined;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // In `http://user:12/34@proxy`, an unescaped slash has made a host and a port of the credentials.
  if (url !== undefined && /^https?:\/\/[^/]+\/$/.test(url.href)) return url.href;
  throw new UserError(
    `${option}: Write it as http://proxy:3128 or https://user:password@proxy:3128, with no path. Percent-encode any /, ? or # in the password.`,
  );
}

/** For a message about a request that failed, such as " through the proxy proxy:3128". It shows no credentials. */
export function throughProxy(proxy: string | undefined): string {
  return proxy === undefined ? "" : ` through the proxy ${new URL(proxy).host}`;
}
