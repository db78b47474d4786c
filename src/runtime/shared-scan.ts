import { type Clock, systemClock } from "./clock.js";
import { waitAtMost } from "./waiting.js";

/** A result is used until this many times the length of its scan has passed. */
const restFactor = 10;
const patienceMs = 3000;

/**
 * Shares a long scan among all who ask, so that it takes at most a tenth of the time however often they do. A quick scan
 * is as good as fresh at each call. If one is slow, the last result stands in.
 */
export function sharedScan<T extends object>(scan: () => Promise<T>, clock: Clock = systemClock): () => Promise<T> {
  let last: { readonly result: T; readonly usableUntilMs: number } | undefined;
  let underWay: Promise<T> | undefined;
  async function run(): Promise<T> {
    const startedAtMs = clock.now();
    const result = await scan();
    last = { result, usableUntilMs: startedAtMs + restFactor * (clock.now() - startedAtMs) };
    return result;
  }
  return async () => {
    if (last !== undefined && clock.now() < last.usableUntilMs) return last.result;
    underWay ??= run().finally(() => {
      underWay = undefined;
    });
    const earlier = last?.result;
    return earlier === undefined ? underWay : ((await waitAtMost(patienceMs, underWay, clock)) ?? earlier);
  };
}
