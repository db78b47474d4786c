import { isIPv6 } from "node:net";

export function httpsUrl(host: string, port: number | string): string {
  return `https://${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

/** Takes the brackets off an IPv6 address. */
export function bareHost(host: string): string {
  return host.startsWith("[") && host.endsWith("]") ? host.slice(1, -1) : host;
}
