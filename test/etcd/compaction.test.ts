import { expect, it, onTestFinished, vi } from "vitest";
import { Compactor } from "../../src/etcd/compaction.js";
import { silentLogger } from "../../src/runtime/logger.js";

// The etcd that CI runs lets any user compact, so these refusals are scripted. client.cluster.test.ts has the rest.

const refuse = () => Promise.reject(new Error("etcdserver: permission denied"));
const nextRound = () => vi.advanceTimersByTimeAsync(300_000);

function startCompactor(usage: () => Promise<{ revision: number; usedBytes: number }>) {
  vi.useFakeTimers();
  const client = { usage, compact: refuse, uncompactedRevisions: async () => 20_000, close() {} };
  const [compactor, stop] = [new Compactor({ client, aboveBytes: 500e6, log: silentLogger }), new AbortController()];
  void compactor.run(stop.signal);
  onTestFinished(() => {
    stop.abort();
    vi.useRealTimers();
  });
  return () => compactor.problems().map(({ message }) => message);
}

it("warns for as long as etcd is large and refuses to be compacted", async () => {
  let [revision, usedBytes] = [0, 400e6];
  const warnings = startCompactor(async () => ({ revision: ++revision, usedBytes }));
  await nextRound();
  expect(warnings()).toEqual([]);
  usedBytes = 600e6;
  await nextRound();
  expect(warnings()).toEqual([expect.stringMatching(/holds 600 MB.*root.*--auto-compaction-retention=1h/)]);
  usedBytes = 1e6;
  await nextRound();
  expect(warnings()).toEqual([]);
});

it("goes by the revisions when etcd does not tell its size", async () => {
  const warnings = startCompactor(refuse);
  await nextRound();
  expect(warnings()).toEqual([expect.stringContaining("never compacted its 20000 revisions")]);
});
