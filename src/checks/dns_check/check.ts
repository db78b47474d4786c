import type { MxRecord } from "node:dns";
import type { Resolver } from "node:dns/promises";
import { isIP, isIPv6 } from "node:net";
import { readOptions } from "../../integration/read-options.js";
import { codeOf, messageOf } from "../../runtime/errors.js";
import { Deadline, TimeoutError } from "../net/deadline.js";
import { candidatesOf } from "../net/name-files.js";
import { createResolver } from "../net/names.js";
import { NetworkCheck } from "../net/network-check.js";
import { optionsOf } from "../options.js";
import { schema } from "./schema.js";

const reasons = new Map<string | undefined, string>([
  ["ENOTFOUND", "the name does not exist (NXDOMAIN)"],
  ["ENODATA", "the name has no record of that type"],
  ["ESERVFAIL", "the name server failed (SERVFAIL)"],
  ["EREFUSED", "the name server refused the query (REFUSED)"],
  ["EFORMERR", "the name server could not read the query (FORMERR)"],
  ["ENOTIMP", "the name server does not take such queries (NOTIMP)"],
  ["EBADRESP", "the name server's answer is malformed"],
  ["ECONNREFUSED", "no name server listens there"],
  ["ETIMEOUT", "the query timed out"],
  ["EBADNAME", "it is not a valid name"],
]);

export class DnsCheck extends NetworkCheck {
  readonly #options = optionsOf(schema, this);
  readonly #timeoutS = this.#options.timeout ?? readOptions(schema.initConfig, this.initConfig).default_timeout;

  protected async run(signal: AbortSignal): Promise<void> {
    const { name, hostname, nameserver, nameserver_port, record_type, resolves_as } = this.#options;
    const system = await this.network.shared.names.config();
    const servers = nameserver ? [nameserver] : system.nameservers;
    // Any tenant may ask the system's name servers, even at a loopback address. Another port there needs permission.
    const systemServers = system.nameservers.map((server) => withPort(server, 53));
    for (const server of servers) {
      if (!systemServers.includes(withPort(server, nameserver_port))) this.network.requireAllowed([server]);
    }
    // A server that was named is unlikely to know the local search domains, so they come last.
    const candidates = candidatesOf(hostname, nameserver ? { ...system, ndots: 0 } : system);
    const tags = [
      `nameserver:${servers[0] ?? ""}`,
      `resolved_hostname:${hostname}`,
      `instance:${name}`,
      `record_type:${this.instance.record_type ?? record_type}`,
      ...(resolves_as ? [`resolved_as:${resolves_as}`] : []),
    ];
    const startMs = performance.now();
    let message: string | undefined;
    try {
      const resolver = createResolver(servers.map((server) => withPort(server, nameserver_port)));
      const ask = (deadline: Deadline): Promise<unknown[]> => this.#ask(resolver, candidates, deadline);
      const records = await Deadline.within(signal, this.#timeoutS * 1000, "an answer", ask);
      message = this.#answerFault(records);
    } catch (error) {
      signal.throwIfAborted();
      if (record_type !== "NXDOMAIN" || codeOf(error) !== "ENOTFOUND") {
        message = `DNS resolution of ${hostname} failed: ${reasons.get(codeOf(error)) ?? messageOf(error)}`;
      }
    }
    if (!message) this.gauge("dns.response_time", (performance.now() - startMs) / 1000, tags);
    this.verdict("dns.can_resolve", message, tags);
  }

  /**
   * Gives the first answer for any candidate. With none, it throws the error of the bare name, not of a search domain.
   */
  async #ask(resolver: Resolver, candidates: readonly string[], deadline: Deadline): Promise<unknown[]> {
    const { hostname, record_type } = this.#options;
    let failure: unknown;
    for (const candidate of candidates) {
      try {
        const answer = await deadline.wait<unknown>((resolve, reject) => {
          resolver.resolve(candidate, record_type === "NXDOMAIN" ? "A" : record_type).then(resolve, reject);
          return () => resolver.cancel();
        });
        return [answer].flat();
      } catch (error) {
        if (error instanceof TimeoutError) throw failure ?? error;
        if (candidate !== hostname) continue;
        // A wildcard in a search domain would hide that the zone is down, or that the record is gone.
        if (hostname.includes(".") && codeOf(error) !== "ENOTFOUND") throw error;
        failure = error;
      }
    }
    throw failure;
  }

  #answerFault(records: readonly unknown[]): string | undefined {
    const { hostname, record_type, resolves_as } = this.#options;
    if (record_type === "NXDOMAIN") return `${hostname} resolves, but NXDOMAIN was expected`;
    if (records.length === 0) return `DNS resolution of ${hostname} failed: ${reasons.get("ENODATA")}`;
    if (!resolves_as) return undefined;
    const expected = resolves_as.split(",").flatMap((entry) => canonical(entry) || []);
    const found = (records as (string | MxRecord)[]).map((record) =>
      canonical(typeof record === "string" ? record : `${record.priority} ${record.exchange}`),
    );
    const isFound = (entry: string): boolean => found.some((text) => text === entry || text.endsWith(` ${entry}`));
    if (expected.length === found.length && expected.every(isFound)) return undefined;
    return `${hostname} resolves as ${found.sort().join(", ")}, but ${expected.sort().join(", ")} was expected`;
  }
}

function canonical(record: string): string {
  return record.trim().toLowerCase().replace(/\.$/, "");
}

function withPort(server: string, port: number): string {
  return isIPv6(server) ? `[${server}]:${port}` : isIP(server) ? `${server}:${port}` : server;
}
