import type { IncomingHttpHeaders } from "node:http";

const hopByHop = new Set([
  "host",
  "connection",
  "proxy-connection",
  "http2-settings",
  "keep-alive",
  "transfer-encoding",
  "content-length",
  "upgrade",
  "te",
  "expect",
]);

/** The headers that a proxy passes on. */
export function endToEnd(headers: IncomingHttpHeaders): Record<string, string> {
  const kept = Object.entries(headers).filter(([name]) => !hopByHop.has(name) && !name.startsWith(":"));
  return Object.fromEntries(kept.map(([name, value]) => [name, String(value)]));
}
