import type { World } from "./world.js";

export interface StockConfig {
  check_name: string;
  instances: string[];
  [key: string]: unknown;
}

/** Polls as a stock Datadog Agent does: a status every 10 s, and its list when that says so. A failure changes nothing. */
export class SimulatedAgent {
  readonly id: string;
  lastChange = 0;
  configs: StockConfig[] = [];
  /** Every list that it was sent, as text. */
  readonly replies: string[] = [];
  alive = true;
  /** Its `clc_runner_host`, which node Agents lack. */
  address = "127.0.0.1";
  /** How many connections it has closed. */
  #closed = 0;
  readonly #world: World;

  constructor(world: World, id: string, firstPollMs = 0) {
    this.id = id;
    this.#world = world;
    world.time.after(firstPollMs, () => this.#poll());
  }

  get instances() {
    return this.configs.map(({ instances }) => JSON.parse(Buffer.from(instances[0]!, "base64").toString()));
  }

  get names(): string[] {
    return this.instances.map(({ name }) => name).sort();
  }

  /** Closes its connection. If it is still alive, its next poll opens another. */
  hangUp() {
    this.#dispatcher?.stock.hungUp(this.id, String(this.#closed));
    this.#closed++;
  }

  exit() {
    this.alive = false;
    this.hangUp();
  }

  get #dispatcher() {
    const { leader, time } = this.#world;
    return leader?.dispatcher.ready && leader.frozenUntil <= time.now ? leader.dispatcher : undefined;
  }

  #poll() {
    if (!this.alive) return;
    const { time } = this.#world;
    time.after(10_000, () => this.#poll());
    const dispatcher = this.#dispatcher;
    const upToDate = dispatcher?.stock.status(this.id, this.lastChange, this.address, {
      connection: String(this.#closed),
    });
    if (upToDate === false) this.#fetch(time.now + 1500);
  }

  /** The route waits a moment for the lists to settle. */
  #fetch(latestMs: number) {
    const { time } = this.#world;
    if (this.#dispatcher?.settled === false && time.now < latestMs)
      return void time.after(5, () => this.#fetch(latestMs));
    const reply = this.#dispatcher?.stock.configs(this.id);
    if (reply?.kind !== "list") return;
    const text = [...reply.body].join("");
    this.replies.push(text);
    ({ last_change: this.lastChange, configs: this.configs } = JSON.parse(text));
  }
}
