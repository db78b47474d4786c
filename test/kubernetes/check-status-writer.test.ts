import { expect, it, onTestFinished, vi } from "vitest";
import { type CheckRecord, type CheckStatus, slimCheck } from "../../src/kubernetes/cache/checks.js";
import { writeCheckStatuses } from "../../src/kubernetes/check-status-writer.js";
import { KubeError } from "../../src/kubernetes/client.js";
import type { Target } from "../../src/kubernetes/resources.js";

function start(count: number) {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
  const records = new Map<string, CheckRecord>();
  for (let n = 0; n < count; n++) records.set(`c${n}`, slimCheck({ metadata: { name: `c${n}`, namespace: "shop" } }));
  const status: CheckStatus = { observedGeneration: 1, matched: 1, running: 1, failing: 1, problem: "It took 3 ms." };
  const world = { status, written: [] as string[], refused: "", reported: undefined as string | undefined };
  async function patch({ name = "" }: Target, changes: object) {
    if (name === world.refused) throw new KubeError("Forbidden.", 403);
    world.written.push(name);
    records.set(name, { ...records.get(name)!, ...changes });
  }
  const stop = new AbortController();
  const report = (message?: string) => {
    world.reported = message;
  };
  void writeCheckStatuses(
    { client: { patch }, checks: { records }, statusOf: () => world.status, report },
    stop.signal,
  );
  onTestFinished(() => {
    stop.abort();
    vi.useRealTimers();
  });
  const writesIn = async (seconds: number) => {
    await vi.advanceTimersByTimeAsync(seconds * 1000);
    return world.written.splice(0);
  };
  return { world, writesIn };
}

it("writes 50 statuses in a round, those that waited longest first, and then none", async () => {
  const { world, writesIn } = start(60);
  expect(await writesIn(2)).toHaveLength(50);
  world.status = { ...world.status, failing: 0 };
  expect((await writesIn(2))[0]).toBe("c50");
  expect(await writesIn(100)).toHaveLength(10);
});

it("rewrites a problem whose wording alone has changed only after a minute", async () => {
  const { world, writesIn } = start(1);
  await writesIn(2);
  world.status = { ...world.status, problem: "It took 4 ms." };
  expect([await writesIn(58), await writesIn(6)]).toEqual([[], ["c0"]]);
});

it("shows a refusal until it ends, and meanwhile writes the others", async () => {
  const { world, writesIn } = start(2);
  world.refused = "c0";
  expect([await writesIn(4), world.reported]).toEqual([["c1"], expect.stringContaining("Forbidden.")]);
  world.refused = "";
  expect([await writesIn(2), world.reported]).toEqual([["c0"], undefined]);
});
