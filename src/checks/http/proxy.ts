import { BlockList, isIP } from "node:net";
import { bareHost, parseHttpUrl, portOf } from "../net/address.js";
import type { ProxySettings } from "../net/network.js";

/** As in curl, a proxy with no scheme speaks HTTP. */
export function parseProxyUrl(text: string, option: string): URL {
  return parseHttpUrl(text.includes("://") ? text : `http://${text}`, option);
}

/** The proxy through which `url` is reached, if any. */
export function proxyFor(url: URL, { http, https, noProxy = [] }: ProxySettings): URL | undefined {
  const secure = url.protocol === "https:";
  const proxy = secure ? https : http;
  if (!proxy || noProxy.some((entry) => covers(entry.trim().toLowerCase(), url))) return undefined;
  return parseProxyUrl(proxy, secure ? "proxy.https" : "proxy.http");
}

/** An entry is `*`, an address, a CIDR range, a domain with all below it, or (after a dot) only what is below it. */
function covers(entry: string, url: URL): boolean {
  const host = bareHost(url.hostname);
  if (entry === "*" || entry === `${url.hostname}:${portOf(url)}`) return true;
  const family = isIP(host);
  if (family === 0) {
    const domain = entry.replace(/^\*\./, ".");
    return domain.startsWith(".") ? host.endsWith(domain) : host === domain || host.endsWith(`.${domain}`);
  }
  const bits = family === 4 ? 32 : 128;
  const [network = "", prefix = String(bits)] = bareHost(entry).split("/");
  if (isIP(network) !== family || !/^\d+$/.test(prefix) || Number(prefix) > bits) return false;
  const type = family === 4 ? "ipv4" : "ipv6";
  const range = new BlockList();
  range.addSubnet(network, Number(prefix), type);
  return range.check(host, type);
}
