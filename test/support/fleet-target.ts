import { once } from "node:events";
import { createServer, type Server } from "node:http";
import type { AddressInfo, Socket } from "node:net";

export const intervalMs = 2000;

export interface Visit {
  readonly check: string;
  readonly runner: string;
  readonly atMs: number;
  /** An instance keeps its connection for as long as it lives, so another one shows a restart. */
  readonly connection: Socket;
}

/** What a fleet's checks request. Each runner is given a port of its own as its proxy, which tells who is calling. */
export class Target {
  readonly visits: Visit[] = [];
  readonly #servers: Server[] = [];

  async portFor(runner: string): Promise<number> {
    const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
      const check = request.url!.split("/").at(-1)!;
      this.visits.push({ check, runner, atMs: Date.now(), connection: request.socket });
      response.end("ok");
    });
    this.#servers.push(server);
    await once(server.listen(0, "127.0.0.1"), "listening");
    return (server.address() as AddressInfo).port;
  }

  stop() {
    for (const server of this.#servers) server.close().closeAllConnections();
  }

  since(fromMs: number): Visit[] {
    return this.visits.filter(({ atMs }) => atMs >= fromMs);
  }

  /** The checks whose latest request came from this runner. */
  checksOf(runner: string): string[] {
    const latest = new Map(this.visits.map((visit) => [visit.check, visit.runner]));
    return [...latest.keys()].filter((check) => latest.get(check) === runner).sort();
  }

  /** What happened to the checks that were running at `fromMs`, from then until now. */
  account(fromMs: number) {
    const toMs = Date.now();
    const account = { missed: 0, doubled: 0, holeMs: 0, moved: [] as string[], restarted: [] as string[] };
    for (const check of new Set(this.visits.map((visit) => visit.check))) {
      const all = this.visits.filter((visit) => visit.check === check);
      const last = all.findLastIndex(({ atMs }) => atMs < fromMs);
      if (last < 0) continue;
      const visits = all.slice(last);
      const times = visits.map(({ atMs }) => atMs);
      const slotOf = slotsOf(all.slice(1).map(({ atMs }) => atMs));
      const slots = times.map(slotOf);
      account.doubled += slots.length - new Set(slots).size;
      // The newest slot's run may yet come.
      for (let slot = slotOf(fromMs); slot < slotOf(toMs); slot++) account.missed += Number(!slots.includes(slot));
      account.holeMs = Math.max(account.holeMs, ...times.map((atMs, index) => (times[index + 1] ?? toMs) - atMs));
      if (visits.some(({ runner }) => runner !== visits[0]!.runner)) account.moved.push(check);
      else if (visits.some(({ connection }) => connection !== visits[0]!.connection)) account.restarted.push(check);
    }
    return { ...account, moved: account.moved.sort() };
  }
}

/** Numbers a check's slots from its requests alone. A slot begins a quarter interval before their usual moment. */
function slotsOf(times: readonly number[]): (atMs: number) => number {
  const offBy = (atMs: number, phaseMs: number) =>
    Math.abs(atMs - phaseMs - intervalMs * Math.round((atMs - phaseMs) / intervalMs));
  const spread = (phaseMs: number) => times.reduce((sum, atMs) => sum + offBy(atMs, phaseMs), 0);
  const [usualMs = 0] = times.toSorted((a, b) => spread(a) - spread(b));
  return (atMs) => Math.floor((atMs - usualMs + intervalMs / 4) / intervalMs);
}
