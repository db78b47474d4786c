import { isIPv6 } from "node:net";

/** Node compiles a large regex at its first such question, which most starts can spare. */
export function isIpv6(host: string): boolean {
  return host.includes(":") && isIPv6(host);
}

export function httpsUrl(host: string, port: number | string): string {
  return `https://${isIpv6(host) ? `[${host}]` : host}:${port}`;
}
