import { isIP } from "node:net";
import { sameParty } from "../net/address.js";

interface Cookie {
  readonly pair: string;
  readonly setBy: URL;
  /** Without one, it goes back only to the origin that set it. */
  readonly domain: string | undefined;
  readonly secure: boolean;
}

const mostCookies = 100;

/** Some sites redirect until they get their cookie back, even by way of another host. It lasts for one request. */
export class CookieJar {
  #cookies: readonly Cookie[] = [];

  /** Takes the `Set-Cookie` headers of a response. */
  add(setBy: URL, headers: readonly string[]): void {
    for (const header of headers.slice(0, mostCookies)) {
      const pair = header.split(";", 1).join("").trim();
      const domain = /; *domain=\.?([^;]+)/i.exec(header)?.[1]?.trim().toLowerCase();
      if (!/^[ -~]+$/.test(pair) || (domain !== undefined && !isWithin(setBy, domain))) continue;
      const cookie = { pair, setBy, domain, secure: /; *secure *(;|$)/i.test(header) };
      this.#cookies = [...this.#cookies, cookie].slice(-mostCookies);
    }
  }

  /** The `Cookie` header for a URL, where `own` is the user's. A later cookie replaces an earlier one of its name. */
  header(url: URL, own = ""): string {
    const due = this.#cookies.filter(
      ({ setBy, domain, secure }) =>
        (domain === undefined ? sameParty(setBy, url) : isWithin(url, domain)) &&
        (!secure || url.protocol === "https:"),
    );
    const pairs = [...own.split(";").map((pair) => pair.trim()), ...due.map(({ pair }) => pair)].filter(Boolean);
    return [...new Map(pairs.map((pair) => [nameOf(pair), pair])).values()].join("; ");
  }
}

function nameOf(pair: string): string {
  return pair.split("=", 1).join("");
}

function isWithin({ hostname }: URL, domain: string): boolean {
  return hostname === domain || (domain.includes(".") && !isIP(hostname) && hostname.endsWith(`.${domain}`));
}
