import { UserError } from "../../runtime/errors.js";

/** Takes the brackets off an IPv6 address. */
export function bareHost(host: string): string {
  return host.startsWith("[") && host.endsWith("]") ? host.slice(1, -1) : host;
}

export function portOf(url: URL): number {
  return Number(url.port) || (url.protocol === "https:" ? 443 : 80);
}

/** `option` names where the text came from. The error leaves the text out, since it may hold a password. */
export function parseHttpUrl(text: string, option: string): URL {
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

/** Whether `parseHttpUrl` is sure to take it. It costs a fraction of parsing, and says no to what is unusual. */
export function isPlainHttpUrl(text: string): boolean {
  return plainUrl.test(text);
}

const octet = "(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const plainHost = `(?:${octet}\\.){3}${octet}|(?:(?!xn--)[a-z][a-z\\d-]*\\.)*(?!xn--)[a-z][a-z\\d-]*`;
const plainUrl = new RegExp(`^https?://(?:${plainHost})(?::[1-5]?\\d{1,4})?(?:/|$)`);

/** The URL as written, but for its password, for tags and messages. */
export function shownUrl(text: string): string {
  return text.includes("@") ? text.replace(/^([^/]*\/\/[^:/?#]*):[^/?#]*@/, "$1:********@") : text;
}
