/** Simulated Datadog Agents: they poll and fetch their lists as the real one does, only more often. */
import { setTimeout as delay } from "node:timers/promises";
import { Client, type Server } from "./http.js";
import { sum, until } from "./measure.js";

const headers = { "user-agent": "Go-http-client/1.1", "x-real-ip": "127.0.0.1", "accept-encoding": "gzip" };
const configStart = Buffer.from('{"check_name"');

export class StockAgent {
  readonly #client: Client;
  readonly #id: string;
  #lastChange = "0";
  #list = Buffer.alloc(0);
  #stopped = false;
  /** The length of its list. */
  count = 0;
  fetches = 0;
  /** The longest that a reply took to begin. */
  longestWaitMs = 0;
  failure: unknown;

  constructor(server: Server, token: string, id: string) {
    this.#client = new Client(server, token);
    this.#id = id;
  }

  async isUpToDate(): Promise<boolean> {
    const body = await this.#call("POST", "status", `{"last_change":${this.#lastChange}}`);
    return body === undefined || JSON.parse(String(body)).isuptodate;
  }

  async poll(): Promise<void> {
    if (!(await this.isUpToDate())) await this.#fetch();
  }

  async pollEvery(ms: number): Promise<void> {
    this.#stopped = false;
    try {
      for (; !this.#stopped; await delay(ms)) await this.poll();
    } catch (error) {
      if (!this.#stopped) this.failure = error;
    }
  }

  stop(): void {
    this.#stopped = true;
    this.#client.close();
  }

  instances(): { name: string; url: string; tags: string[] }[] {
    const { configs } = JSON.parse(String(this.#list));
    return configs.map(({ instances }: { instances: string[] }) => JSON.parse(atob(instances[0]!)));
  }

  /** It only counts the configs: parsing them would hold up the other Agents in this process. */
  async #fetch(): Promise<void> {
    const list = await this.#call("GET", "configs");
    if (list === undefined) return;
    this.#list = list;
    this.#lastChange = /"last_change":(\d+)/.exec(list.toString("latin1", 0, 50))![1]!;
    this.fetches++;
    this.count = 0;
    for (let at = list.indexOf(configStart); at >= 0; at = list.indexOf(configStart, at + 1)) this.count++;
  }

  /** Undefined while no leader is ready. */
  async #call(method: string, route: string, body?: string) {
    const reply = await this.#client.call(method, `/api/v1/clusterchecks/${route}/${this.#id}`, body, headers);
    this.longestWaitMs = Math.max(this.longestWaitMs, reply.waitMs);
    if (reply.status !== 200 && reply.status !== 503) throw new Error(`${route}: ${reply.status} ${reply.body}`);
    return reply.status === 200 ? reply.body : undefined;
  }
}

export function tenStockAgents(server: Server & { runnerToken: string }, pollMs = 500): StockAgent[] {
  return Array.from({ length: 10 }, (_, n) => {
    const agent = new StockAgent(server, server.runnerToken, `stock-${n}`);
    void delay((n * pollMs) / 10).then(() => agent.pollEvery(pollMs));
    return agent;
  });
}

export function untilListed(agents: readonly StockAgent[], checks: number): Promise<void> {
  return until(`the stock Agents held ${checks} checks`, () => {
    for (const { failure } of agents) if (failure) throw failure;
    return agents.every(({ count }) => count > 0) && sum(agents.map(({ count }) => count)) === checks;
  });
}

/** Throws unless the lists hold this many different checks, each resolved. */
export function verifyLists(agents: readonly StockAgent[], checks: number): void {
  const resolved = agents
    .flatMap((agent) => agent.instances())
    .filter(({ url }) => /^http:\/\/10\.[\d.]+:80\//.test(url));
  const found = new Set(resolved.map(({ name }) => name)).size;
  if (found !== checks) throw new Error(`The stock Agents hold ${found} resolved checks, not ${checks}`);
}
