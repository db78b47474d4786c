import { setTimeout as delay } from "node:timers/promises";
import { Client, type Server } from "./http.js";

/** Asks the agent for its version every 20 ms, to learn how long any request would have waited. */
export default async function startHeartbeats(server: Server, token: string) {
  const client = new Client(server, token);
  let longestMs = 0;
  let failure: unknown;
  async function run(): Promise<void> {
    for (; ; await delay(20)) {
      const { status, waitMs } = await client.call("GET", "/version");
      if (status !== 200) throw new Error(`GET /version: ${status}`);
      longestMs = Math.max(longestMs, waitMs);
    }
  }
  run().catch((error) => {
    failure = error;
  });
  return {
    /** The longest wait since the last call. It throws if any request has failed. */
    takeLongestMs(): number {
      if (failure) throw failure;
      const taken = longestMs;
      longestMs = 0;
      return taken;
    },
  };
}
