import type { Check } from "../../../src/integration/check.js";
import type { RunnerSite } from "../../../src/runner/session.js";
import { runTimeoutMs } from "./alerts.js";
import { watchOwners, withSeed } from "./chaos.js";
import { type Runner, World } from "./world.js";

// Runners with labels and zones, on a network that fails one side at a time, with a check that kills them.

const zones = ["a", "b", "c"];
const quarantineMs = 15_000;
const attempts = 2;

/** Throws, with the seed, when a guarantee is broken. */
export async function simulateNetwork(seed: number): Promise<World> {
  // With equal weights, so few checks overload no zone, and each must end in its own.
  const world = new World({ seed, maxSecondOpinions: 100, quarantineMs, byCost: false });
  await play(world).catch((error: unknown) => Promise.reject(withSeed(error, world, seed, "network")));
  return world;
}

async function play(world: World) {
  const { time } = world;
  const { faults: targetFaults, isDown, mend } = targets(world);
  const faults = [...targetFaults, ...runnerFaults(world)];
  for (const [index, zone] of [...zones, "a"].entries()) world.startRunner(`main-${index}`, { site: siteOf(zone) });
  for (const zone of ["a", "b"]) world.startRunner(`dmz-${zone}`, { site: siteOf(zone, "dmz") });
  world.restartAfterMs = () => time.between(300, 4000);
  world.onRun = requireInPool;
  world.elect();
  const watches = [watchOwners(world, "keep_running"), watchOutages(world, isDown)];
  time.afterEach = () => {
    for (const watch of watches) watch();
  };
  await world.pass(5000);
  for (let step = 0; step < 20; step++) {
    time.pick(faults)!();
    await world.pass(time.between(0, 8000));
  }
  mend();
  await world.pass(45_000);
  for (let waitedMs = 0; !isSettled(world) && waitedMs < 300_000; waitedMs += 5000) await world.pass(5000);
  requireAtRest(world);
  const starts = world.starts.length;
  await world.pass(25_000);
  if (world.starts.length > starts) throw new Error(`${nameOf(world.starts.at(-1)!.check)} moves in a calm cluster`);
}

const nameOf = ({ instance }: Check) => String(instance.name);

function siteOf(zone: string, site = "main"): RunnerSite {
  return { labels: { zone, site }, reserved: site === "dmz" };
}

/** The checks, and what can go wrong with their targets. */
function targets(world: World) {
  const { time } = world;
  const names = Array.from({ length: 16 }, (_, index) => `c${index}`);
  const put = (name: string) => {
    const runner_selector = time.pick([null, null, "site=dmz", "site=main", "zone in (a,b)", "site!=lab"])!;
    const alerting = { max_check_attempts: attempts, flap_detection_enabled: false };
    const timing = { min_collection_interval: time.between(3, 5), run_ms: time.pick([5, 5, 900])! };
    const ifLethal = time.pick([{}, { kills_after_ms: 1500 }]);
    world.put(name, [{ name, runner_selector, ...alerting, ...timing, ...ifLethal }], {
      zone: time.pick([...zones, undefined]),
    });
  };
  for (const name of names) put(name);
  /** Until when each is broken: a target, or the path to it from a runner or a zone. */
  const broken = new Map<string, number>();
  const isBroken = (key: string) => time.now < (broken.get(key) ?? 0);
  const breakOne = (from: () => string) => () =>
    broken.set(`${from()}>${time.pick(names)}`, time.now + time.between(2000, 60_000));
  const lethal = new Set<string>();
  world.reaches = ({ id, site }, check) =>
    ["", id, site.labels!.zone].every((from) => !isBroken(`${from}>${nameOf(check)}`));
  world.isLethal = (check) => lethal.has(nameOf(check));
  const cutOwner = () => {
    const check = time.pick([...world.checks.values()])!;
    broken.set(`${world.owners(check.digest)[0]?.id}>${nameOf(check)}`, time.now + time.between(2000, 60_000));
  };
  const faults = [
    breakOne(() => ""),
    breakOne(() => ""),
    breakOne(() => time.pick(zones)!),
    cutOwner,
    cutOwner,
    () => lethal.size < 2 && lethal.add(time.pick(names)!),
    () => put(time.pick(names)!),
  ];
  const mend = () => {
    broken.clear();
    lethal.clear();
  };
  return { faults, isDown: (check: Check) => isBroken(`>${nameOf(check)}`), mend };
}

function runnerFaults(world: World) {
  const { time } = world;
  let serial = 0;
  const replace = (end: (runner: Runner) => void) => () => {
    const runner = time.pick(world.runners.filter(({ leaving }) => !leaving));
    if (runner === undefined) return;
    end(runner);
    time.after(time.between(0, 10_000), () => world.startRunner(`new-${++serial}`, { site: runner.site }));
  };
  const isLeaderUp = () => world.leader !== undefined && time.now - world.leader.startedAt > 1000;
  return [
    replace((runner) => world.stop(runner)),
    replace((runner) => world.kill(runner)),
    replace((runner) => {
      runner.cutUntil = Infinity;
      world.kill(runner);
    }),
    () => isLeaderUp() && (time.between(0, 1) ? world.stopLeader() : world.killLeader(time.pick([300, 15_000]))),
  ];
}

/** What each of the story's selectors means, written out apart from the code that reads them. */
function belongs({ site: { labels = {} } }: Runner, { instance }: Check): boolean {
  if (instance.runner_selector === "site=dmz") return labels.site === "dmz";
  return labels.site === "main" && (instance.runner_selector !== "zone in (a,b)" || labels.zone !== "c");
}

function requireInPool(runner: Runner, check: Check) {
  if (!belongs(runner, check)) throw new Error(`${nameOf(check)} ran outside its pool, on ${runner.id}`);
}

/**
 * When a leader has had enough failures in a row from a target that is down for all, its page follows within the time of
 * a second opinion. One more failure is allowed for, which an opinion from before the outage may have dropped.
 */
function watchOutages(world: World, isDown: (check: Check) => boolean) {
  const streaks = new Map<string, { failures: number; dueAt: number }>();
  const paged = new Set<string>();
  let [results, notices, epoch] = [0, 0, 0];
  return () => {
    const now = world.leader?.dispatcher.term.epoch ?? 0;
    if (now !== epoch) for (const known of [streaks, paged]) known.clear();
    epoch = now;
    for (; notices < world.notices.length; notices++) {
      const { identity, type } = world.notices[notices]!;
      if (type === "problem") paged.add(identity);
      else paged.delete(identity);
      if (type === "problem") streaks.delete(identity);
    }
    for (; results < world.results.length; results++) {
      const { check, result } = world.results[results]!;
      const streak = streaks.get(check.identity) ?? { failures: 0, dueAt: Infinity };
      if (streak.dueAt !== Infinity || paged.has(check.identity)) continue;
      streak.failures = result.status !== 0 && isDown(check) ? streak.failures + 1 : 0;
      if (streak.failures > attempts) streak.dueAt = world.time.now + 2 * runTimeoutMs + 3000;
      streaks.set(check.identity, streak);
    }
    for (const [identity, { dueAt }] of streaks) {
      if (world.time.now > dueAt) throw new Error(`the outage of ${identity} is hidden`);
    }
  };
}

function isSettled(world: World): boolean {
  try {
    requireAtRest(world);
    return true;
  } catch {
    return false;
  }
}

/** With every fault mended, each check runs, in its endpoint's zone if its pool has a runner there. */
function requireAtRest(world: World) {
  const { dispatcher } = world;
  for (const check of dispatcher.checks.values()) {
    const { spec } = check;
    if (check.withheld) throw new Error(`the sound check ${nameOf(spec)} is left in quarantine`);
    if (check.avoids) throw new Error(`${check.avoids.id} is still blamed for ${nameOf(spec)}`);
    const [owner, ...others] = world.owners(spec.digest);
    if (owner === undefined || others.length > 0) throw new Error(`${nameOf(spec)} has no single owner`);
    const isNear = (runner: Runner) => runner.site.labels!.zone === spec.zone;
    if (!isNear(owner) && world.runners.some((runner) => isNear(runner) && belongs(runner, spec))) {
      throw new Error(`${nameOf(spec)} has not returned to its zone`);
    }
  }
}
