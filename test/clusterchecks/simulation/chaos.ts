import { intervalMs } from "../../../src/integration/check.js";
import type { Mapping } from "../../../src/integration/value.js";
import type { PartitionPolicy } from "../../../src/runner/protocol.js";
import { effort } from "../../support/effort.js";
import { SimulatedAgent } from "./stock-agent.js";
import { type Runner, World } from "./world.js";

/** `planned` is `keep_running` with only what operators do on purpose, under which no run is missed or doubled. */
export type Mode = PartitionPolicy | "planned";

/** SIMULATION_SEEDS=10000 tries that many for each story. SIMULATION_SEED=17 replays one. */
export function seedsToTry(quick: number, thorough: number): number[] {
  const { SIMULATION_SEEDS = effort(quick, thorough), SIMULATION_SEED } = process.env;
  if (SIMULATION_SEED) return [Number(SIMULATION_SEED)];
  return Array.from({ length: Number(SIMULATION_SEEDS) }, (_, index) => index);
}

/** Throws, with the seed, when a guarantee is broken. */
export function simulate(seed: number, mode: Mode): World {
  // So many runners die here that a sound check may be caught in three crashes. Its next try must come within the story.
  const world = new World({ seed, policy: mode === "stop" ? "stop" : "keep_running", quarantineMs: 10_000 });
  namingSeed(world, seed, mode, () => play(world, mode));
  return world;
}

export function namingSeed(world: World, seed: number, mode: string, story: () => void) {
  try {
    story();
  } catch (error) {
    throw withSeed(error, world, seed, mode);
  }
}

export function withSeed(cause: unknown, world: World, seed: number, mode: string) {
  const replay = `SIMULATION_SEED=${seed} npx vitest run simulation`;
  const what = `Seed ${seed} (${mode}) failed at ${world.time.now} ms: ${(cause as Error).message}`;
  return new Error(`${what}\nReplay: ${replay}`, { cause });
}

function play(world: World, mode: Mode) {
  const { time } = world;
  const faults = [
    ...configChurn(world),
    ...plannedChanges(world, mode),
    ...(mode === "planned" ? [] : failures(world)),
    // Only `stop` promises anything of runners that no record tells of.
    ...(mode === "stop" ? [() => (world.storeDownUntil = time.now + time.between(1000, 25_000))] : []),
  ];
  for (let count = time.between(2, 4); count > 0; count--) world.startRunner(`first-${count}`);
  const stock = (mode === "planned" ? [] : time.pick([[], [], [], [], ["stock-a"], ["stock-a", "stock-b"]])!).map(
    (id) => new SimulatedAgent(world, id, time.between(0, 10_000)),
  );
  world.elect();
  const watches = [watchOwners(world, mode), watchNotices(world)];
  time.afterEach = () => {
    for (const watch of watches) watch();
  };
  world.advance(3000);
  for (let step = 0; step < 24; step++) {
    time.pick(faults)!();
    if (step % 4 === 0) stock[(step / 4) % 3]?.hangUp();
    world.advance(
      mode === "planned" ? time.between(1, 900) : time.between(0, 1) ? time.between(0, 30) : time.between(0, 7000),
    );
  }

  world.network = { loss: 0, repeat: 0, delay: 0 };
  if (mode !== "planned") world.advance(30_000);
  world.startRunner("last");
  world.advance(mode === "planned" ? 8000 : 45_000);
  requireConverged(world, stock);
  if (mode === "planned") requireEachSlotOnce(world);
}

function configChurn(world: World) {
  const { time } = world;
  let serial = 0;
  const fresh = (named: boolean): Mapping => ({
    [named ? "name" : "url"]: `c${++serial}`,
    min_collection_interval: time.between(3, 6),
    run_ms: time.pick([5, 5, 5, 400])!,
    status: serial % 2 === 0 ? 2 : 0,
  });
  const files = [true, true, false].map((named, index) => ({
    source: `file-${index}`,
    named,
    list: [fresh(named), fresh(named), fresh(named)],
  }));
  for (const { source, list } of files) world.put(source, [...list]);
  const change = (edit: (file: (typeof files)[number], at: number) => void) => () => {
    const file = time.pick(files)!;
    edit(file, time.between(0, file.list.length - 1));
    world.put(file.source, [...file.list]);
  };
  return [
    change(({ list, named }, at) => list.splice(at, 0, fresh(named))),
    change(({ list }, at) => list.length > 1 && list.splice(at, 1)),
    // Few revisions, so that an edit often brings an earlier digest back.
    change(({ list }, at) => list.splice(at, 1, { ...list[at], revision: time.between(0, 2) })),
    change(({ list }, at) => list.splice(at, 1, { ...list[at], revision: time.between(0, 2) })),
  ];
}

function plannedChanges(world: World, mode: Mode) {
  const { time } = world;
  let serial = 0;
  const command = (act: (dispatcher: World["dispatcher"]) => void) => () => {
    const { leader } = world;
    leader?.after(0, () => {
      if (!leader.dispatcher.ready || leader.dispatcher.warming) return;
      act(leader.dispatcher);
    });
  };
  const staying = () => world.runners.filter(({ leaving }) => !leaving);
  return [
    () => staying().length < 5 && world.startRunner(`new-${++serial}`),
    () => {
      // A planned stop leaves a runner that is at work already.
      const runner = time.pick(staying());
      const others = staying().filter((other) => other !== runner && other.contact.epoch > 0);
      if (runner && (mode !== "planned" || others.length > 1)) world.stop(runner);
    },
    () =>
      world.leader &&
      world.leader.frozenUntil <= time.now &&
      time.now - world.leader.startedAt > 1000 &&
      world.stopLeader(time.between(10, 300)),
    command(({ jobs, balancer }) =>
      jobs.add(
        "balance",
        (function* () {
          yield* balancer.rebalance(true);
        })(),
      ),
    ),
    command(({ placer, balancer, checks }) => {
      for (const check of checks.values()) placer.isolate(check, false);
      const check = time.pick([...checks.values()]);
      if (check?.owner !== undefined) placer.isolate(check, true);
      balancer.requestPass();
    }),
    command(({ membership, balancer, records }) => {
      for (const id of records.names("drained")) membership.drain(id, false);
      const id = time.pick([...membership.runners.keys()]);
      if (id !== undefined && membership.runners.size > 2 && mode !== "planned") membership.drain(id, true);
      balancer.requestPass();
    }),
  ];
}

function failures(world: World) {
  const { time } = world;
  const hit = (fault: (runner: Runner) => void) => () => {
    const runner = time.pick(world.runners);
    if (runner) fault(runner);
  };
  const outage = () => time.pick([time.between(100, 3000), time.between(3000, 14_000), time.between(14_000, 25_000)])!;
  return [
    hit((runner) => world.kill(runner)),
    hit((runner) => {
      world.kill(runner);
      time.after(time.between(0, 4000), () => world.startRunner(runner.id));
    }),
    hit((runner) => runner.freeze(outage())),
    hit((runner) => (runner.cutUntil = time.now + outage())),
    hit((runner) => {
      for (const close of runner.connections) close();
      runner.cutUntil = time.now + outage();
    }),
    () => {
      for (const runner of world.runners) if (time.between(0, 2) > 0) world.sever(runner, outage());
    },
    hit((runner) => world.runners.length < 6 && world.startRunner(runner.id)),
    () => world.leader && world.killLeader(time.pick([300, 15_000])),
    () => world.leader && world.freezeLeader(outage()),
    () => (world.network = { loss: time.random() * 0.15, repeat: time.random() * 0.3, delay: time.random() * 0.15 }),
  ];
}

/**
 * Under `stop` no check ever has two owners. Otherwise it may only while one of the two is cut off, and until the
 * leader's word has had time to reach both. The versions of a named check count as one.
 */
export function watchOwners(world: World, mode: Mode) {
  const { time } = world;
  const cutOffAt = new Map<Runner, number>();
  let shared = new Set<unknown>();
  const uninformed = (runner: Runner) => runner.contact.epoch !== world.leader?.dispatcher.term.epoch;
  // A new leader believes the first process that it hears under a name, even one that then leaves.
  const twinnedAt = new Map<Runner, number>();
  const hasTwin = (runner: Runner) => (twinnedAt.get(runner) ?? -1) >= (world.leader?.startedAt ?? time.now);
  const isCutOff = (runner: Runner) =>
    time.now - runner.contact.sentAt >= 2000 ||
    runner.hungUpAt >= runner.contact.sentAt ||
    (uninformed(runner) && time.now - (world.leader?.startedAt ?? Infinity) >= 1000);
  return () => {
    const owners = new Map<unknown, Runner>();
    const sharedNow = new Set<unknown>();
    for (const runner of world.runners) {
      if (world.runners.some((other) => other !== runner && other.id === runner.id)) twinnedAt.set(runner, time.now);
      // One that has never been in touch is cut off only once it runs a plan from disk.
      if ((runner.contact.epoch > 0 || runner.host.jobs.size > 0) && isCutOff(runner)) cutOffAt.set(runner, time.now);
    }
    for (const runner of world.runners) {
      if (runner.host.jobs.size === 0 || !runner.host.link.mayRun()) continue;
      for (const { check } of runner.host.jobs.values()) {
        const key = check.instance.name ?? check.digest;
        const other = owners.get(key);
        owners.set(key, runner);
        if (!other) continue;
        sharedNow.add(key);
        const excuses = (one: Runner) =>
          time.now - (cutOffAt.get(one) ?? -Infinity) < 2000 || (uninformed(one) && (shared.has(key) || hasTwin(one)));
        if (mode === "keep_running" && (excuses(runner) || excuses(other))) continue;
        throw new Error(`${key} has two owners, ${other.id} and ${runner.id}`);
      }
    }
    shared = sharedNow;
  };
}

/**
 * No reaction hears a state that the check's owner did not see. The owner is whoever a leader last gave it to. Placement
 * is not stored, so a later leader can know of that move only if the earlier one recorded the loser as lost.
 */
function watchNotices(world: World) {
  const owners = new Map<string, { id: string; epoch: number }>();
  const lostAt = new Map<Runner, number>();
  const twinned = new Set<string>();
  world.strayNote = (runner, { digest }) => {
    const { id = runner.id, epoch } = owners.get(digest) ?? {};
    const isLost = (lostAt.get(runner) ?? -Infinity) > runner.contact.sentAt && !twinned.has(runner.id);
    return id === runner.id ? "" : `stray under ${isLost ? "any" : epoch}`;
  };
  let heard = 0;
  return () => {
    const { checks, term } = world.leader?.dispatcher ?? {};
    for (const { spec: check, holder } of checks?.values() ?? []) {
      if (holder !== undefined) owners.set(check.digest, { id: holder.id, epoch: term!.epoch });
    }
    for (const runner of world.runners) {
      if (!world.records.has(`runner/${runner.id}`)) lostAt.set(runner, world.time.now);
      if (world.runners.some((other) => other !== runner && other.id === runner.id)) twinned.add(runner.id);
    }
    for (; heard < world.notices.length; heard++) {
      const { type, output, epoch } = world.notices[heard]!;
      if (["stray under any", `stray under ${epoch}`].includes(output))
        throw new Error(`a reaction heard a ${type} that the owner did not see`);
    }
  };
}

function requireConverged(world: World, stock: SimulatedAgent[]) {
  const labelOf = ({ name, url, revision }: Mapping) => `${name ?? url}@${revision}`;
  for (const { digest, instance } of world.checks.values()) {
    const label = labelOf(instance);
    const listing = stock.filter(({ instances }) => instances.map(labelOf).includes(label));
    const owners = [...world.owners(digest), ...listing].map(({ id }) => id);
    const believed = world.dispatcher.checks.get(digest)?.owner?.id;
    if (owners.length !== 1 || owners[0] !== believed) {
      const why = believed ?? world.dispatcher.explain(world.dispatcher.checks.get(digest)!);
      throw new Error(`${label} ends on [${owners}], and the leader says ${why}`);
    }
  }
  const held = [...world.runners.flatMap(({ host }) => host.checks), ...stock.flatMap(({ configs }) => configs)].length;
  if (held !== world.checks.size) throw new Error(`${held} checks are held, and ${world.checks.size} exist`);
  const announced = world.results.map(({ epoch, check, result }) => `${epoch} ${check.digest} ${result.startedAtMs}`);
  if (new Set(announced).size !== announced.length) throw new Error("a leader announced a result twice");
}

function requireEachSlotOnce(world: World) {
  const lastSlots = new Map<unknown, number>();
  for (const { check, slotMs, runner } of world.runs) {
    const { name } = check.instance;
    const last = lastSlots.get(name);
    lastSlots.set(name, slotMs);
    if (name === undefined || last === undefined || slotMs - last === intervalMs(check)) continue;
    throw new Error(
      `${runner} ran ${name} for a slot ${slotMs - last} ms after the last, at an interval of ${intervalMs(check)}`,
    );
  }
}
