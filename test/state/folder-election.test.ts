import { mkdirSync, readdirSync, renameSync, rmSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { silentLogger } from "../../src/runtime/logger.js";
import { writeVerifiedFile } from "../../src/runtime/verified-file.js";
import { FolderElection } from "../../src/state/folder-election.js";
import { shortHash } from "../../src/state/host-lock.js";
import type { Term } from "../../src/state/leadership.js";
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

describe("beside another machine", () => {
  /** Takes or renews the lease as an agent there would. */
  function claim(folder: string, wallMs: number, host = "far") {
    const [lease, name] = [join(folder, "lease"), `${host}_elsewhere_${wallMs}_15000`];
    mkdirSync(lease, { recursive: true });
    const [last] = readdirSync(lease);
    if (last === undefined) writeFileSync(join(lease, name), "");
    else renameSync(join(lease, last), join(lease, name));
  }

  /** Lets each look at the folder end before the time of the next one comes. */
  async function pass(clock: FakeClock, ms: number, timers = 1) {
    for (let left = ms; left > 0; left -= 1000) {
      await expect.poll(() => clock.pendingTimers, { interval: 1 }).toBeGreaterThanOrEqual(timers);
      await clock.advance(1000);
    }
    await expect.poll(() => clock.pendingTimers, { interval: 1 }).toBeGreaterThanOrEqual(timers);
  }

  it("follows it while it renews, whatever its clock says, and leads a lease after it has stopped", async () => {
    const [folder, clock] = [tempFolder(), new FakeClock()];
    const address = { url: "https://10.0.0.7:5005", fingerprint: "f" };
    const epoch = clock.wall() + 1e9;
    await writeVerifiedFile(
      join(folder, "term"),
      Buffer.from(JSON.stringify({ version: 1, epoch, identity: "far", address })),
    );
    claim(folder, 0);
    const { election, terms, wins } = agent(folder, "a", clock);
    for (let renewal = 1; renewal <= 3; renewal++) {
      await pass(clock, 10_000);
      claim(folder, renewal);
    }
    await pass(clock, 14_000);
    expect([terms, election.leader()]).toEqual([[], { identity: "far", address }]);
    await pass(clock, 3000);
    expect(await wins()).toMatchObject({ epoch: epoch + 1, first: false });
  });

  it("leads at once after a reboot, and frees the lease when it stops", async () => {
    const folder = tempFolder();
    claim(folder, new FakeClock().wall() - 15_000, shortHash(hostname()));
    await oneTerm(folder);
    expect(readdirSync(join(folder, "lease"))).toEqual(["free"]);
  });

  it("steps down when the lease is taken", async () => {
    const [folder, clock] = [tempFolder(), new FakeClock()];
    const term = await agent(folder, "a", clock).wins();
    claim(folder, 0);
    await clock.advance(2000);
    await expect.poll(() => term.signal.aborted).toBe(true);
  });

  it("steps down while the folder cannot be read, and leads again once it can", async () => {
    const [folder, clock] = [tempFolder(), new FakeClock()];
    const { wins, terms } = agent(folder, "a", clock);
    const term = await wins();
    rmSync(join(folder, "lease"), { recursive: true });
    symlinkSync("lease", join(folder, "lease"));
    await clock.advance(10_000);
    expect([term.isCurrent(), term.signal.aborted]).toEqual([false, true]);
    await pass(clock, 20_000);
    expect(terms).toHaveLength(1);
    rmSync(join(folder, "lease"));
    await expect.poll(() => clock.advance(250).then(() => terms[1]?.isCurrent())).toBe(true);
  });

  it("keeps its term when the lease is deleted under it", async () => {
    const [folder, clock] = [tempFolder(), new FakeClock()];
    const term = await agent(folder, "a", clock).wins();
    rmSync(join(folder, "lease"), { recursive: true });
    await clock.advance(2000);
    await expect.poll(() => readdirSync(join(folder, "lease"))).toHaveLength(1);
    expect(term.isCurrent()).toBe(true);
  });
});
