import { codeOf, messageOf, UserError } from "../runtime/errors.js";

/** Traefik and Envoy report their failures in plain text that begins with one of these. */
const proxyPhrases =
  /^(Bad Gateway|Service Unavailable|no available server|no healthy upstream|upstream connect error)/;

/** Node answers these with no body, before a request that is malformed, slow or too long gets to a route. */
const bareStatuses = [400, 408, 431];

/** Whether a connection failed because the peer's certificate was not accepted. */
export function isCertificateError(error: unknown): boolean {
  return /CERT|SIGNATURE|ISSUER/.test(codeOf(error) ?? "");
}

/** One line on why a call to the cluster agent at `url` got no reply, with the fix. */
export function explainNoReply(error: unknown, url: string): string {
  if (error instanceof UserError) return error.message;
  const code = codeOf(error) ?? "";
  if (code === "ECONNREFUSED")
    return `Muster is not running at ${url} (connection refused). Start it with "muster start", or give --state-dir or --url.`;
  if (code === "EPROTO" || code.startsWith("ERR_SSL_"))
    return `${url} does not speak the cluster agent's TLS. Give its HTTPS port, 5005 by default, and not a metrics port.`;
  if (code === "CERT_HAS_EXPIRED" || code === "CERT_NOT_YET_VALID")
    return `The certificate of ${url}, or that of its authority, is not valid now (${messageOf(error)}). Renew it, or correct this machine's clock.`;
  if (isCertificateError(error)) {
    return `The certificate of ${url} is not trusted (${messageOf(error).split(/[;\n]/)[0]}). Give the cluster agent's --state-dir, or set cluster_agent.ca_file to the tls.crt in it.`;
  }
  return `Cannot reach the cluster agent at ${url}: ${messageOf(error).split("\n")[0]}. Check that it is running, and its address.`;
}

/**
 * What a proxy said, with the fix, or undefined if the reply is the cluster agent's own. The cluster agent reports a
 * failure in a line of text, and never with a page or with status 504.
 */
export function proxyFailure(status: number, body: string): string | undefined {
  if (body.trim() === "" && bareStatuses.includes(status)) return undefined;
  const isPage = /^\s*(<|$)/.test(body);
  const said = isPage ? (/<title>([^<]*)/i.exec(body)?.[1] ?? "") : body;
  const quoted = said.slice(0, 500).replace(/\s+/g, " ").trim();
  if (!isPage && status !== 504 && !proxyPhrases.test(quoted)) return undefined;
  return `a proxy answered${quoted && ` "${quoted}"`}. Check --url, the proxy's log, and that it reaches the cluster agents over TLS 1.3.`;
}

/** A failed request in one line. `setting` holds the receiver's address. */
export function describeFailure(status: number, said: string, setting: string): string {
  // Of a proxy's error page, the title says all.
  const gist = /^\s*</.test(said) ? (/<title>(?:\d{3} )?([^<]*)/i.exec(said)?.[1] ?? "") : said;
  const advice = status < 400 ? `. Redirects are not followed: write the final address in ${setting}.` : "";
  return `HTTP ${status} ${gist}`.replace(/\s+/g, " ").trim() + advice;
}
