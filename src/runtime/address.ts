import { isIPv6 } from "node:net";

export function httpsUrl(host: string, port: number | string): string {
  return `https://${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
