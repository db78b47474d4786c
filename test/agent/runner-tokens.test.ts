import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { RunnerTokens } from "../../src/agent/runner-tokens.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { FolderBlobs } from "../../src/state/blobs.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";

const [one, two, three] = ["1".repeat(32), "2".repeat(32), "3".repeat(32)];
const minute = 60_000;

function replicas() {
  const [folder, clock] = [tempFolder(), new FakeClock()];
  const blobs = new FolderBlobs(folder);
  async function start(token: string, { oldTokenMs = 60 * minute, read = async (): Promise<string> => token } = {}) {
    const tokens = new RunnerTokens({
      token,
      read,
      onChange: async () => {},
      blobs,
      oldTokenMs,
      log: silentLogger,
      clock,
    });
    await tokens.sync();
    return tokens;
  }
  return { folder, clock, blobs, start };
}

const accepted = (tokens: RunnerTokens) => [one, two, three].filter((token) => tokens.accepts(token, false));

it("lets replicas with the old and the new token accept both, and stores neither", async () => {
  const { folder, start } = replicas();
  const old = await start(one);
  const fresh = await start(two);
  for (const replica of [old, fresh, old]) await replica.sync();
  expect([accepted(old), accepted(fresh), accepted(await start(two))]).toEqual(Array(3).fill([one, two]));
  expect(fresh.problems()).toMatchObject([{ message: expect.stringContaining("until 2026-01-05T01:00:00.000Z") }]);

  const stored = readFileSync(join(folder, "tokens"), "utf8");
  expect(stored).not.toMatch(new RegExp(`${one}|${two}`));
  expect(stored.match(/\w{64}/g)!.filter((digest) => fresh.accepts(digest, false))).toEqual([]);
});

it("ends an old token on every replica once the leader has heard no poll with it for two minutes", async () => {
  const { clock, start } = replicas();
  await start(one);
  const [leader, follower] = [await start(two), await start(two)];
  const after = async (ms: number) => {
    await clock.advance(ms);
    for (const replica of [leader, follower]) await replica.sync();
    return [accepted(leader), accepted(follower)];
  };
  expect(await after(10 * minute)).toEqual(Array(2).fill([one, two]));
  leader.lead({ isCurrent: () => true });
  for (let polls = 0; polls < 3; polls++) {
    expect(await after(1.9 * minute)).toEqual(Array(2).fill([one, two]));
    leader.accepts(one, true);
  }
  expect(await after(2 * minute)).toEqual([[two], [two]]);
  expect(leader.problems()).toEqual([]);
});

it("ends each old token at its time limit, in spite of polls and restarts", async () => {
  const { clock, start } = replicas();
  await start(one);
  await start(two);
  await clock.advance(59 * minute);
  const last = await start(three);
  expect(last.accepts(one, true)).toBe(true);
  await clock.advance(minute);
  expect([accepted(last), accepted(await start(three))]).toEqual(Array(2).fill([two, three]));
  expect(accepted(await start(three, { oldTokenMs: 0 }))).toEqual([three]);
});

it("revokes for every replica, even one that has yet to see the change", async () => {
  const { start } = replicas();
  let token = one;
  const read = async () => token;
  const [a, b] = [await start(one, { read }), await start(one, { read })];
  expect(await a.revokeOld()).toBe(0);
  token = two;
  expect(await a.revokeOld()).toBe(1);
  await b.sync();
  expect([accepted(a), accepted(b), accepted(await start(two))]).toEqual([[two], [two], [two]]);
});

it("does not bring a revoked token back from a replica that cannot read the new one", async () => {
  const { start } = replicas();
  await start(one);
  const fresh = await start(two);
  await fresh.revokeOld();
  const stale = await start(one, { read: () => Promise.reject(new Error("The Secret is out of reach.")) });
  await fresh.sync();
  expect(accepted(fresh)).toEqual([two]);
  expect(stale.problems()).toMatchObject([{ message: expect.stringContaining("out of reach") }]);
});

it("replaces a damaged record, and leaves a newer Muster's alone", async () => {
  const { folder, blobs, start } = replicas();
  writeFileSync(join(folder, "tokens"), "junk");
  await start(one);
  expect(accepted(await start(two))).toEqual([one, two]);
  const version = await blobs.swap("tokens", Buffer.from('{"version":2}'), (await blobs.read("tokens"))!.version);
  const replica = await start(three);
  expect(replica.problems()).toMatchObject([{ message: expect.stringContaining("A newer Muster wrote") }]);
  await expect(replica.revokeOld()).rejects.toThrow("not revoked");
  expect([accepted(replica), (await blobs.read("tokens"))!.version]).toEqual([[three], version]);
});
