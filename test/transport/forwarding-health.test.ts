import { describe, expect, it, vi } from "vitest";
import { silentLogger } from "../../src/runtime/logger.js";
import { ForwardingHealth, type ReplicaState } from "../../src/transport/forwarding-health.js";

/** A request fails in each millisecond. Gives the connections closed in each second. */
function closedPerSecond(seconds: number, at: (nowMs: number) => Partial<ReplicaState>, warn = vi.fn()) {
  const trouble = new ForwardingHealth({ ...silentLogger, warn });
  return Array.from({ length: seconds }, (_, second) => {
    let closed = 0;
    for (let nowMs = second * 1000; nowMs < (second + 1) * 1000; nowMs++) {
      if (trouble.shouldDisconnect({ nowMs, synced: true, leader: undefined, failingSinceMs: undefined, ...at(nowMs) }))
        closed++;
    }
    return closed;
  });
}
const leader = (renewedAfterMs?: number) => ({ identity: "a", address: undefined, renewedAfterMs });
const renewing = (nowMs: number) => leader(nowMs - (nowMs % 2000) - 1000);

describe("a replica whose clients find no leader", () => {
  it.each<[string, (nowMs: number) => Partial<ReplicaState>]>([
    [
      "a dead leader's Lease runs out",
      (ms) => (ms < 15_000 ? { leader: leader(0), failingSinceMs: 0 } : ms < 17_000 ? {} : { leader: leader(ms) }),
    ],
    ["a new leader answers, but is loading", (ms) => ({ leader: renewing(ms) })],
    ["leaders come and go", (ms) => (ms % 3000 < 2000 ? {} : { leader: leader() })],
    ["it starts", (ms) => (ms < 9000 ? { synced: false } : ms < 11_000 ? {} : { leader: leader() })],
  ])("keeps them while %s", (_what, at) => {
    expect(closedPerSecond(30, at)).toEqual(Array(30).fill(0));
  });

  it.each<[string, number, (nowMs: number) => Partial<ReplicaState>]>([
    ["cannot reach a leader that still renews", 2, (ms) => ({ leader: renewing(ms), failingSinceMs: 0 })],
    ["can neither find a leader nor become one", 3, () => ({})],
    ["has yet to read its sources", 10, () => ({ synced: false })],
  ])("sends them away, and says so once, when it %s", (cause, second, at) => {
    const warn = vi.fn();
    expect(closedPerSecond(15, at, warn).findIndex((closed) => closed > 0)).toBe(second);
    expect(warn.mock.calls).toEqual([[{}, expect.stringContaining(cause)]]);
  });

  it("sends away at most 250 a second, and says so again the next time", () => {
    const warn = vi.fn();
    const closed = closedPerSecond(20, (ms) => (ms === 10_000 ? { leader: leader() } : {}), warn);
    expect([5, 11, 15].map((second) => closed[second])).toEqual([250, 0, 250]);
    expect(warn).toHaveBeenCalledTimes(2);
  });
});
