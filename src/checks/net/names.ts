import { lookup, Resolver } from "node:dns/promises";
import { readFile } from "node:fs/promises";
import { isIP } from "node:net";
import PQueue from "p-queue";
import { codeOf } from "../../runtime/errors.js";
import type { Deadline } from "./deadline.js";
import { candidatesOf, parseHosts, parseResolverConfig, type ResolverConfig } from "./name-files.js";

export interface NameOptions {
  readonly hostsPath?: string;
  readonly resolvConfPath?: string;
  /** Asked about a name that neither the hosts file nor DNS knows. By default the C library. */
  readonly lastResort?: (name: string) => Promise<readonly string[]>;
}

interface NameFiles {
  readonly hosts: ReadonlyMap<string, readonly string[]>;
  readonly config: ResolverConfig;
}

const rereadFilesMs = 5000;
const queryTimeoutMs = 2000;
/** How long IPv4 addresses wait for those of IPv6, about which some servers never answer. */
const waitForIpv6Ms = 250;
/** Many machines cannot reach an IPv6 address, so it waits until a lost query about IPv4 has been repeated. */
const waitForIpv4Ms = queryTimeoutMs + 1000;
const noSuchName = new Set<string | undefined>(["ENOTFOUND", "ENODATA", "EBADNAME"]);

/**
 * Looks names up in the hosts file and then in DNS, with the search domains. `dns.lookup` holds one of the
 * process's few threads until it gives up, so two silent names would delay every other. It is therefore kept
 * for the names that DNS has denied (mDNS, say), and asked one at a time.
 */
export class Names {
  readonly #options: NameOptions;
  #files: Promise<NameFiles> | undefined;
  #filesReadAtMs = 0;
  readonly #lastResortQueue = new PQueue({ concurrency: 1 });

  constructor(options: NameOptions = {}) {
    this.#options = options;
  }

  async config(): Promise<ResolverConfig> {
    return (await this.#readFiles()).config;
  }

  /** At least one address, IPv4 first. */
  async resolve(host: string, deadline: Deadline): Promise<readonly string[]> {
    if (isIP(host)) return [host];
    const name = host.toLowerCase();
    const { hosts, config } = await this.#readFiles();
    const listed = hosts.get(name.replace(/\.$/, ""));
    if (listed) return listed;
    if (/(^|\.)localhost\.?$/.test(name)) return ["127.0.0.1", "::1"];

    let fault = "no such host";
    for (const candidate of candidatesOf(name, config)) {
      const answer = await query(candidate, config, deadline);
      if (typeof answer === "object") return answer;
      if (answer === "ETIMEOUT") throw new Error(`Could not resolve ${host}: no name server answered`);
      if (!noSuchName.has(answer)) fault = `the name server failed with ${answer}`;
    }
    const found = await this.#askLastResort(name, deadline);
    if (found.length === 0) throw new Error(`Could not resolve ${host}: ${fault}`);
    return found.toSorted((a, b) => isIP(a) - isIP(b));
  }

  #readFiles(): Promise<NameFiles> {
    if (this.#files === undefined || performance.now() - this.#filesReadAtMs > rereadFilesMs) {
      const { hostsPath = "/etc/hosts", resolvConfPath = "/etc/resolv.conf" } = this.#options;
      const read = (path: string): Promise<string> => readFile(path, "latin1").catch(() => "");
      this.#filesReadAtMs = performance.now();
      this.#files = Promise.all([read(hostsPath), read(resolvConfPath)]).then(([hosts, config]) => ({
        hosts: parseHosts(hosts),
        config: parseResolverConfig(config),
      }));
    }
    return this.#files;
  }

  #askLastResort(name: string, deadline: Deadline): Promise<readonly string[]> {
    const { lastResort = askSystem } = this.#options;
    const ask = (signal: AbortSignal): Promise<readonly string[]> =>
      this.#lastResortQueue.add(async () => (signal.aborted ? [] : lastResort(name).catch(() => [])));
    return deadline.race(ask, `the system's lookup of ${name}, which DNS does not know`);
  }
}

async function askSystem(name: string): Promise<string[]> {
  return (await lookup(name, { all: true })).map(({ address }) => address);
}

/** A resolver of its own can be cancelled alone, and remembers nothing. With no servers it takes the system's. */
export function createResolver(nameservers: readonly string[]): Resolver {
  const resolver = new Resolver({ timeout: queryTimeoutMs, tries: 3 });
  if (nameservers.length > 0) resolver.setServers(nameservers);
  return resolver;
}

/** The addresses of one exact name, or else the code of the failure. */
function query(name: string, { nameservers }: ResolverConfig, deadline: Deadline): Promise<string[] | string> {
  return deadline.wait((resolve) => {
    const resolver = createResolver(nameservers);
    let grace: NodeJS.Timeout | undefined;
    const ask = async (type: "A" | "AAAA", waitMs: number): Promise<string[]> => {
      const addresses = (await resolver.resolve(name, type)) as string[];
      if (addresses.length > 0) grace ??= setTimeout(() => resolver.cancel(), waitMs);
      return addresses;
    };
    void Promise.allSettled([ask("A", waitForIpv6Ms), ask("AAAA", waitForIpv4Ms)]).then((ends) => {
      clearTimeout(grace);
      const addresses = ends.flatMap((end) => (end.status === "fulfilled" ? end.value : []));
      const [code] = ends.map((end) => (end.status === "rejected" ? codeOf(end.reason) : undefined));
      resolve(addresses.length > 0 ? addresses : (code ?? "ENODATA"));
    });
    return () => resolver.cancel();
  }, `a name server's answer about ${name}`);
}
