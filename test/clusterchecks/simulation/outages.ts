import type { PartitionPolicy } from "../../../src/runner/protocol.js";
import { silentLogger } from "../../../src/runtime/logger.js";
import { namingSeed, watchOwners } from "./chaos.js";
import { instances, type Runner, World } from "./world.js";

/**
 * Takes a fleet through faults that hit many runners at once. Throws, with the seed, if a healthy runner is lost or a
 * dead one's checks move late. Returns how often the leader said that many runners were missing.
 */
export function simulateOutages(seed: number, policy: PartitionPolicy): number {
  let outages = 0;
  const lost: string[] = [];
  const warn = (fields: object, message: string) => {
    if (message.startsWith("Many runners are missing")) outages++;
    if (message.endsWith("and is lost")) lost.push((fields as { runner: string }).runner);
  };
  const world = new World({ seed, policy, log: { ...silentLogger, warn } });
  namingSeed(world, seed, `outages, ${policy}`, () => play(world, policy, lost));
  return outages;
}

function play(world: World, policy: PartitionPolicy, lost: readonly string[]) {
  const { time } = world;
  const size = time.between(24, 32);
  const killed = new Set<string>();
  world.put("file", instances(size, { min_collection_interval: 15 }));
  for (let n = 0; n < size; n++) world.startRunner(`r${n}`);
  world.elect();
  if (policy === "stop") time.afterEach = watchOwners(world, policy);
  world.advance(5000);

  /** As many as one of two to four replicas serves. */
  const behindFollower = () => world.runners.toSorted(() => time.random() - 0.5).slice(0, size / time.between(2, 4));
  /** The first is back within 6 s, and the last perhaps long after its own timeout. */
  const keepAway = (runners: Runner[], cut: (runner: Runner, ms: number) => void) => {
    let ms = time.between(0, 5000);
    for (const runner of runners) {
      cut(runner, ms);
      ms += time.between(0, 40_000 / runners.length);
    }
    world.advance(ms + 10_000);
  };
  const kill = (runners: Runner[], replacedWithinMs: number) => {
    for (const runner of runners) {
      killed.add(runner.id);
      world.kill(runner);
    }
    world.advance(replacedWithinMs);
  };
  const faults: Record<string, () => void> = {
    "a follower's death": () => keepAway(behindFollower(), (runner, ms) => world.sever(runner, ms)),
    "a follower's silence": () => keepAway(behindFollower(), (runner, ms) => (runner.cutUntil = time.now + 2000 + ms)),
    "a proxy's restart": () => keepAway(world.runners, (runner, ms) => world.sever(runner, ms)),
    "a change of leader": () => {
      world.killLeader(300);
      keepAway(world.runners, (runner, ms) => (runner.refusedUntil = time.now + ms));
    },
    "a runner's death": () => kill(world.runners.slice(0, 1), policy === "stop" ? 15_500 : 3000),
    "the death of many runners": () => kill(behindFollower(), 15_500),
  };
  for (const [name, fault] of Object.entries(faults).toSorted(() => time.random() - 0.5)) {
    fault();
    const healthy = lost.find((id) => !killed.has(id));
    if (healthy !== undefined) throw new Error(`${name} lost the healthy runner ${healthy}`);
    const astray = [...world.checks.keys()].filter((digest) => world.owners(digest).length !== 1);
    if (astray.length > 0) throw new Error(`${name} left ${astray.length} checks without exactly one owner`);
    world.advance(3000);
  }
}
