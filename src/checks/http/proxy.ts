import { isIP } from "node:net";
import type { OptionFault } from "../../integration/options.js";
import { readOptions } from "../../integration/read-options.js";
import { isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { bareHost } from "../../runtime/address.js";
import { isAddressRange, rangeTest } from "../../runtime/tenant-addresses.js";
import { parseTcpUrl, portOf } from "../net/address.js";
import type { ProxySettings } from "../net/network.js";
import { faultsIn, mapIn, strayKeyFaults, textIn, textsIn, unsupportedError } from "../options.js";
import { proxyInitOptions, proxyOptions } from "./schema.js";

interface Sections {
  readonly instance: Mapping;
  readonly initConfig: Value;
}

/** The proxies of an instance, by Datadog's order of precedence. When the operator's apply, it returns that very object. */
export function proxyOf({ instance, initConfig }: Sections, operators: ProxySettings): ProxySettings {
  const shared = readOptions(proxyInitOptions, initConfig);
  const older = instance.no_proxy ?? shared.skip_proxy;
  // Datadog takes any list of hosts in `no_proxy` for true, and any other text for false.
  const skip = isList(older) ? older.length > 0 : older;
  if (readOptions({ skip_proxy: proxyOptions.skip_proxy }, instance, { skip_proxy: skip }).skip_proxy) return {};
  const own = writtenProxy({ instance, initConfig });
  return own ? proxyIn(own) : shared.use_agent_proxy ? operators : {};
}

export function proxyFaults(sections: Sections): OptionFault[] {
  const proxy = writtenProxy(sections);
  if (proxy === undefined) return [];
  return [...faultsIn(proxy, proxyIn), ...strayKeyFaults(proxy, "proxy", ["http", "https", "no_proxy"])];
}

/** An empty map counts as none. */
function writtenProxy({ instance, initConfig }: Sections): Value | undefined {
  const shared = isMapping(initConfig) ? initConfig.proxy : undefined;
  return [instance.proxy, shared].find((proxy) => proxy && Object.keys(proxy).length > 0);
}

function proxyIn(value: Value): ProxySettings {
  const given = mapIn(value, "proxy");
  const [http, https] = ["http", "https"].map((scheme) => {
    const url = textIn(given[scheme] ?? "", `proxy.${scheme}`);
    if (/^socks/i.test(url) && url.includes("://")) throw unsupportedError(`a SOCKS proxy in "proxy.${scheme}"`);
    if (url !== "") parseProxyUrl(url, `proxy.${scheme}`);
    return url;
  });
  const { no_proxy } = given;
  const noProxy = typeof no_proxy === "string" ? no_proxy.split(/[,;]/) : textsIn(no_proxy, "proxy.no_proxy");
  return { http, https, noProxy };
}

/** As in curl, a proxy with no scheme speaks HTTP. */
function parseProxyUrl(text: string, option: string): URL {
  return parseTcpUrl(text.includes("://") ? text : `http://${text}`, option);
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
  const range = bareHost(entry);
  return isAddressRange(range) && isIP(range.replace(/\/.*/, "")) === family && rangeTest([range])(host);
}
