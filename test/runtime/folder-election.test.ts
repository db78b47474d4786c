import { rmSync, symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { FolderElection } from "../../src/runtime/folder-election.js";
import type { Term } from "../../src/runtime/leadership.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { writeVerifiedFile } from "../../src/runtime/verified-file.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";

function agent(folder: string, identity = "a", clock = new FakeClock()) {
  const address = { url: `https://${identity}`, fingerprint: identity };
  const election = new FolderElection({ folder, identity, address: () => ({ ...address }), log: silentLogger, clock });
  const terms: Term[] = [];
  const shutdown = new AbortController();
  const done = election.run(async (term) => void terms.push(term), shutdown.signal);
  const stop = () => {
    shutdown.abort();
    return done;
  };
  onTestFinished(() => stop().catch(() => {}));
  const wins = async () => {
    await expect.poll(() => terms.length).toBe(1);
    return terms[0]!;
  };
  return { election, address, terms, done, stop, wins };
}

async function oneTerm(folder: string, wallShiftMs = 0) {
  const clock = new FakeClock();
  clock.wallOffsetMs += wallShiftMs;
  const { wins, stop } = agent(folder, "a", clock);
  const term = await wins();
  await stop();
  return term;
}

it("leads until it stops, and is first only on a new folder", async () => {
  const folder = join(tempFolder(), "new");
  const { election, address, wins, stop } = agent(folder);
  const term = await wins();
  expect([term.first, term.isCurrent(), election.leader()]).toEqual([true, true, { identity: "a", address }]);
  await stop();
  expect([term.signal.aborted, term.isCurrent(), election.leader()]).toEqual([true, false, undefined]);
  expect((await oneTerm(folder)).first).toBe(false);
});

it("raises the epoch past a clock set back, a truncated file and a deleted folder", async () => {
  const folder = tempFolder();
  const { epoch } = await oneTerm(folder);
  expect((await oneTerm(folder, -3_600_000)).epoch).toBe(epoch + 1);
  truncateSync(join(folder, "term"), 70);
  expect((await oneTerm(folder, -3_600_000)).epoch).toBe(epoch + 2);
  rmSync(folder, { recursive: true });
  expect((await oneTerm(folder, 1000)).epoch).toBe(epoch + 1000);
});

it("stands by while another agent leads on the folder, under any path", async () => {
  const [folder, link] = [tempFolder(), join(tempFolder(), "link")];
  symlinkSync(folder, link);
  const a = agent(folder);
  await a.wins();
  const clock = new FakeClock();
  const b = agent(link, "b", clock);
  await expect.poll(() => b.election.leader()).toEqual({ identity: "a", address: a.address });
  expect(b.terms).toEqual([]);
  await a.stop();
  await expect.poll(() => clock.advance(250).then(() => b.election.leader()?.identity)).toBe("b");
});

it("refuses a folder that a newer Muster wrote", async () => {
  const folder = tempFolder();
  await writeVerifiedFile(join(folder, "term"), Buffer.from('{"version":2}'));
  await expect(agent(folder).done).rejects.toThrow(/A newer Muster wrote .*term \(format 2\)/);
});

it("tells a standby of the leader's new certificate", async () => {
  const [folder, clock] = [tempFolder(), new FakeClock()];
  const a = agent(folder, "a", clock);
  await a.wins();
  const b = agent(folder, "b", clock);
  await expect.poll(() => b.election.leader()?.address?.fingerprint).toBe("a");
  a.address.fingerprint = "renewed";
  await expect.poll(() => clock.advance(1000).then(() => b.election.leader()?.address?.fingerprint)).toBe("renewed");
  expect(a.terms).toHaveLength(1);
});
