import { isIP } from "node:net";

export interface ResolverConfig {
  /** Addresses, perhaps with a port. */
  readonly nameservers: readonly string[];
  readonly search: readonly string[];
  /** A name with fewer dots than this is tried in the search domains first. */
  readonly ndots: number;
}

function fieldsOf(text: string): string[][] {
  return text.split("\n").map((line) => line.split(/[#;]/, 1).join("").trim().split(/\s+/));
}

/** From each lower-case name to its addresses, IPv4 first. */
export function parseHosts(text: string): Map<string, string[]> {
  const hosts = new Map<string, string[]>();
  const entries = fieldsOf(text.toLowerCase());
  for (const family of [4, 6]) {
    for (const [address = "", ...names] of entries) {
      if (isIP(address) !== family) continue;
      for (const name of names) hosts.set(name, [...new Set([...(hosts.get(name) ?? []), address])]);
    }
  }
  return hosts;
}

export function parseResolverConfig(text: string): ResolverConfig {
  const lines = fieldsOf(text);
  const valuesOf = (wanted: string): string[] => lines.flatMap(([key, ...values]) => (key === wanted ? values : []));
  const [, ...search] = lines.findLast(([key]) => key === "search" || key === "domain") ?? [];
  const ndots = valuesOf("options").findLast((option) => /^ndots:\d+$/.test(option));
  return {
    nameservers: valuesOf("nameserver").filter(
      (server) => !server.includes("%") && isIP(server.replace(/^([\d.]+):[1-9]\d{0,4}$/, "$1")),
    ),
    search: search.map((domain) => domain.replace(/\.$/, "")).filter((domain) => domain !== ""),
    ndots: ndots === undefined ? 1 : Number(ndots.slice("ndots:".length)),
  };
}

/** The names to ask for, in the order in which the C library would. */
export function candidatesOf(name: string, { search, ndots }: ResolverConfig): string[] {
  if (name.endsWith(".")) return [name];
  const searched = search.map((domain) => `${name}.${domain}`);
  return name.split(".").length > ndots ? [name, ...searched] : [...searched, name];
}
