import { setTimeout as delay } from "node:timers/promises";
import { Client, type Server } from "./http.js";

/** Asks the agent for its version every 20 ms, to learn how long any request would have waited. */
export class Heartbeats {
  readonly #running: Promise<unknown>;
  #longestMs = 0;
  #stopped = false;

  constructor(server: Server & { runnerToken: string }) {
    this.#running = this.#run(new Client(server, server.runnerToken)).catch((error) => error);
  }

  /** The longest wait since the last call. */
  takeLongestMs(): number {
    const longestMs = this.#longestMs;
    this.#longestMs = 0;
    return longestMs;
  }

  /** Gives the last `takeLongestMs`, and throws if any request failed. */
  async stop(): Promise<number> {
    this.#stopped = true;
    const failure = await this.#running;
    if (failure) throw failure;
    return this.#longestMs;
  }

  async #run(client: Client): Promise<void> {
    for (; !this.#stopped; await delay(20)) {
      const { status, waitMs } = await client.call("GET", "/version");
      if (status !== 200) throw new Error(`GET /version: ${status}`);
      this.#longestMs = Math.max(this.#longestMs, waitMs);
    }
    client.close();
  }
}
