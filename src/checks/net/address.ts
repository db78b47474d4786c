import { UserError } from "../../runtime/errors.js";

export function portOf(url: URL): number {
  return Number(url.port) || (url.protocol === "https:" ? 443 : 80);
}

/** Unlike `url.origin`, it also tells Unix sockets apart. */
export function originOf(url: URL): string {
  return `${url.protocol}//${url.host}`;
}

/** Whether credentials for `from` may be sent to `to`: it is the same origin, or the same host over HTTPS. */
export function sameParty(from: URL, to: URL): boolean {
  return originOf(from) === originOf(to) || (to.protocol === "https:" && from.host === to.host && to.port === "");
}

/**
 * Also takes Datadog's `unix:///run/app.sock/metrics`, and gives it with the socket's path, escaped, as its host.
 * `option` names where the text came from. The error leaves the text out, since it may hold a password.
 */
export function parseHttpUrl(text: string, option: string): URL {
  if (!text.startsWith("unix://")) return parseTcpUrl(text, option);
  const escaped = text.replace(
    /^unix:\/\/(\/[^?#]*?\.sock)/,
    (_, path: string) => `unix://${path.replaceAll("/", "%2F")}`,
  );
  if (/^unix:\/\/%2f[^/@]*(\/|$)/i.test(escaped) && URL.canParse(escaped)) return new URL(escaped);
  throw new UserError(`The option "${option}" names no socket. Write it as in unix:///run/app.sock/metrics.`);
}

/** As `parseHttpUrl`, for an option that cannot name a socket. */
export function parseTcpUrl(text: string, option: string): URL {
  if (!/^\s*https?:\/\//i.test(text))
    throw new UserError(`The option "${option}" must begin with http:// or https://.`);
  try {
    return new URL(text);
  } catch {
    throw new UserError(
      `The option "${option}" is not a valid URL. Check its host and port; an IPv6 address needs brackets.`,
    );
  }
}

/** The URL as written, but for its password, for tags and messages. */
export function shownUrl(text: string): string {
  return text.includes("@") ? text.replace(/^([^/]*\/\/[^:/?#]*):[^/?#]*@/, "$1:********@") : text;
}
