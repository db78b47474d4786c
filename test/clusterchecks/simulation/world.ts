import { hasAlertOptions } from "../../../src/alerting/rules.js";
import { runRules } from "../../../src/alerting/run-verdict.js";
import { Commands } from "../../../src/clusterchecks/commands.js";
import { Dispatcher } from "../../../src/clusterchecks/dispatcher.js";
import { LocalChecks } from "../../../src/clusterchecks/local/local-checks.js";
import type { DispatchOptions } from "../../../src/clusterchecks/options.js";
import type { Store } from "../../../src/clusterchecks/records/store.js";
import type { RunTimes } from "../../../src/clusterchecks/stock/stats.js";
import type { DispatchObserver } from "../../../src/clusterchecks/view.js";
import type { RunResult } from "../../../src/collector/report.js";
import type { Check } from "../../../src/integration/check.js";
import { buildConfig, type Config, type ConfigFields } from "../../../src/integration/config.js";
import type { Mapping } from "../../../src/integration/value.js";
import type { Plan } from "../../../src/runner/plan-file.js";
import type { Poll } from "../../../src/runner/poll-schema.js";
import type { NoAnswer } from "../../../src/runner/poller.js";
import type { Answer, PartitionPolicy } from "../../../src/runner/protocol.js";
import { RunnerSession, type RunnerSite } from "../../../src/runner/session.js";
import { silentLogger } from "../../../src/runtime/logger.js";
import { CheckSet } from "../../../src/scheduler/check-set.js";
import { type HeardNotice, runTimeoutMs, simulatedAlerts } from "./alerts.js";
import { SimulatedHost } from "./host.js";
import { Process, Timeline } from "./timeline.js";

// The production dispatcher and runner sessions, joined by a simulated network, store and election.

/** A leader that cannot renew steps down after the first; a successor takes over after the second. */
const renewDeadlineMs = 10_000;
const electionLeaseMs = 15_000;

export interface WorldOptions extends Partial<Omit<DispatchOptions, "terms">> {
  seed?: number;
  policy?: PartitionPolicy;
  tags?: string[];
}

export class Leader extends Process {
  dispatcher!: Dispatcher;
  alerts!: DispatchObserver;
  readonly local = new LocalChecks();
  validUntil = Infinity;
  readonly startedAt = this.time.now;
  readonly changes: (() => void)[] = [];
  /** Ends a connection, as the kernel does for a process that dies. */
  readonly connections = new Set<() => void>();
}

export class Runner extends Process {
  id = "";
  site: RunnerSite = {};
  host!: SimulatedHost;
  session!: RunnerSession;
  cutUntil = 0;
  /** Its new calls fail at once, as when a proxy is down. */
  refusedUntil = 0;
  hungUpAt = -Infinity;
  leaving = false;
  /** Idle connections to a replica that answers. */
  openSockets = 0;
  /** The last orders that it got: from which leader, and when the newest poll that they confirm was sent. */
  contact = { epoch: 0, sentAt: -Infinity };
  readonly sentAt = new Map<number, number>();
  readonly connections = new Set<() => void>();
  /** Fails a call under way. */
  readonly resets = new Set<() => void>();
}

export class World {
  readonly time: Timeline;
  readonly options: WorldOptions;
  readonly checks = new Map<string, Check>();
  readonly runs: { check: Check; runner: string; slotMs: number; atMs: number }[] = [];
  readonly starts: { check: Check; runner: string; atMs: number }[] = [];
  readonly results: { epoch: number; check: Check; result: RunResult }[] = [];
  /** What the reaction has heard from leaders whose term was current. */
  readonly notices: (HeardNotice & { epoch: number })[] = [];
  /** The extra runs, as for a second opinion. */
  readonly trials: { check: Check; runner: string; atMs: number }[] = [];
  /** The runners that a check has killed. */
  readonly crashes: { check: Check; runner: string; atMs: number }[] = [];
  readonly records = new Map<string, string>();
  readonly plans = new Map<string, Plan | undefined>();
  /** Chances for each message. A dead end is a call that a load balancer gives to a replica that never answers. */
  network: { loss: number; repeat: number; delay: number; deadEnds?: number } = { loss: 0, repeat: 0, delay: 0 };
  runners: Runner[] = [];
  leader: Leader | undefined;
  /** Replaced, but perhaps unaware of it. */
  deposed: Leader | undefined;
  storeDownUntil = 0;
  strayNote = (_runner: Runner, _check: Check) => "";
  /** Whether the check's target answers this runner. */
  reaches = (_runner: Runner, _check: Check) => true;
  /** It kills its runner during its run, or else `kills_after_ms` after its start, which may be after its report. */
  isLethal = (check: Check) => check.instance.lethal === true;
  /** How long a supervisor takes to restart a runner that a check has killed. Undefined leaves it dead. */
  restartAfterMs: () => number | undefined = () => undefined;
  /** Told of every run, extra ones too. */
  onRun = (_runner: Runner, _check: Check) => {};
  /** A proxy refuses longer polls. */
  longestPoll: number | undefined;
  #epoch = 0;
  #sessions = 0;
  #set = new CheckSet();
  #configs = new Map<string, Config>();
  #addedAt = new Map<string, number>();

  constructor(options: WorldOptions = {}) {
    this.options = options;
    this.time = new Timeline(options.seed ?? 1);
  }

  get dispatcher() {
    return this.leader!.dispatcher;
  }

  advance(ms: number) {
    this.time.advance(ms);
  }

  /** Like `advance`, but promises are settled on the way. Second opinions need that. */
  async pass(ms: number) {
    for (let left = ms; left > 0; left -= 50) {
      this.advance(Math.min(left, 50));
      await new Promise((resolve) => process.nextTick(resolve));
    }
  }

  /** Runs an operator's command to its end. `stats` stands for every stock Agent's reply. */
  async command<T>(act: (commands: Commands) => Promise<T>, stats: RunTimes = new Map()): Promise<T> {
    let done = false;
    const outcome = act(new Commands(this.dispatcher, new AbortController().signal, async () => stats));
    void Promise.allSettled([outcome]).then(() => (done = true));
    for (await new Promise(setImmediate); !done; await new Promise(setImmediate)) this.advance(10);
    return outcome;
  }

  /** Sets what a source holds. No instances remove it. */
  put(source: string, instances: Mapping[], fields: Partial<ConfigFields> = {}) {
    const before = this.#configs.get(source);
    if (before) this.#set.remove(before);
    const config = buildConfig({ name: "http_check", source, instances, clusterCheck: true, ...fields });
    this.#configs.set(source, config);
    this.#set.add(config);
    const changes = this.#set.commit();
    for (const check of [...changes.removed, ...changes.replaced.map(([old]) => old)]) this.checks.delete(check.digest);
    for (const check of [...changes.added, ...changes.replaced.map(([, next]) => next)])
      this.checks.set(check.digest, check);
    for (const check of changes.added)
      this.#addedAt.set(check.digest, this.leader || this.#epoch > 0 ? this.time.now : -Infinity);
    for (const leader of [this.leader, this.deposed])
      leader &&
        this.#inOrder(leader, () => {
          leader.dispatcher.apply(changes);
          leader.alerts.checksChanged(changes);
        });
  }

  #inOrder(leader: Leader, action: () => void) {
    leader.changes.push(action);
    leader.after(0, () => leader.changes.shift()!());
  }

  elect() {
    const { seed: _, policy = "keep_running", tags = [], ...overrides } = this.options;
    const leader = new Leader(this.time);
    const epoch = ++this.#epoch;
    const isCurrent = () => this.time.now < leader.validUntil;
    const options: DispatchOptions = {
      clock: leader.clock,
      log: silentLogger,
      terms: { policy, leaseMs: 15_000, tags },
      stockExpiryMs: 30_000,
      stockDisconnectMs: 12_000,
      warmupMs: 2000,
      capacity: 20_000,
      maxRunners: 10_000,
      anyNode: false,
      byCost: true,
      rebalanceEveryMs: 0,
      minImprovement: 0.1,
      unmovable: new Set(),
      excluded: new Set(),
      warnWaitingAfterMs: 60_000,
      quarantineMs: 600_000,
      runRules: runRules(({ instance }) => 1000 * Number(instance.run_timeout ?? 0) || runTimeoutMs),
      requirementOf: ({ instance }) => ({
        pythonRefusal: "",
        options:
          instance.kerberos !== undefined ? "unsupported" : instance.newer !== undefined ? "approximate" : "exact",
        needsResults: hasAlertOptions(instance),
      }),
      ...overrides,
    };
    const store = this.#store(leader);
    leader.dispatcher = new Dispatcher(options, {
      term: { epoch, first: epoch === 1, isCurrent },
      store,
      local: leader.local,
      onResult: (check, result, runner) => {
        this.results.push({ epoch, check, result });
        leader.alerts.result(check, result, runner);
      },
    });
    const hear = (notice: HeardNotice) => isCurrent() && this.notices.push({ ...notice, epoch });
    leader.alerts = simulatedAlerts(leader.dispatcher, leader.clock, hear);
    leader.alerts.checksChanged({ added: [...this.checks.values()], removed: [], replaced: [] });
    leader.local.beginTerm(store);
    this.leader = leader;
    const recent = [...this.#addedAt].filter(([, at]) => this.time.now - at < 20_000).map(([digest]) => digest);
    leader.dispatcher.start([...this.checks.values()], recent);
    return leader;
  }

  /** SIGTERM: it stores what it knows and releases the lease. */
  stopLeader(successorAfterMs = 100) {
    const leader = this.leader!;
    leader.dispatcher.stop();
    leader.dispatcher.records.save(() => {
      leader.validUntil = 0;
      this.time.after(successorAfterMs, () => this.elect());
    });
    this.leader = undefined;
  }

  killLeader(successorAfterMs = electionLeaseMs) {
    const leader = this.leader!;
    leader.alive = false;
    for (const runner of this.runners) runner.openSockets = 0;
    for (const close of leader.connections) close();
    this.leader = undefined;
    this.time.after(successorAfterMs, () => this.elect());
  }

  freezeLeader(ms: number) {
    const leader = this.leader!;
    leader.freeze(ms);
    if (ms < renewDeadlineMs) return;
    leader.validUntil = this.time.now + renewDeadlineMs;
    // It goes on for a moment after it thaws, before its signal fires.
    this.time.after(ms + 300, () => leader.dispatcher.stop());
    this.deposed = leader;
    this.leader = undefined;
    this.time.after(electionLeaseMs, () => this.elect());
  }

  startRunner(
    id: string,
    { node = "", capacity = 0, names = undefined as string[] | undefined, site = {} as RunnerSite } = {},
  ) {
    const runner = new Runner(this.time);
    const savePlan = () => this.plans.set(id, runner.session.plan());
    runner.id = id;
    runner.site = site;
    runner.host = new SimulatedHost(runner.clock, {
      tried: (check) => this.trials.push({ check, runner: id, atMs: this.time.now }),
      reaches: (check) => this.reaches(runner, check),
      survives: (check) => {
        this.onRun(runner, check);
        if (!this.isLethal(check)) return true;
        const afterMs = Number(check.instance.kills_after_ms ?? this.time.between(1, 30));
        runner.after(afterMs, () => this.#crash(runner, check));
        return check.instance.kills_after_ms !== undefined;
      },
      ran: (check, slotMs) => this.runs.push({ check, runner: id, slotMs, atMs: this.time.now }),
      started: (check) => this.starts.push({ check, runner: id, atMs: this.time.now }),
    });
    if (names) runner.host.names = names;
    runner.host.strayNote = (check) => this.strayNote(runner, check);
    runner.session = new RunnerSession({
      session: `session-${++this.#sessions}`,
      node,
      capacity,
      site: () => site,
      host: runner.host,
      clock: runner.clock,
      random: this.time.random,
      log: silentLogger,
      send: (poll, timeoutMs, done) => this.#send(runner, poll, timeoutMs, done),
      onPlanChanged: () => runner.after(this.time.between(1, 250), savePlan),
    });
    this.runners.push(runner);
    runner.session.start(this.plans.get(id));
    return runner;
  }

  kill(runner: Runner) {
    runner.alive = false;
    this.runners = this.runners.filter((other) => other !== runner);
    for (const close of runner.connections) close();
  }

  /** Something in between ends: both sides see the connection close, and new ones are refused for a while. */
  sever(runner: Runner, refusedForMs: number) {
    for (const close of [...runner.connections, ...runner.resets]) close();
    runner.refusedUntil = this.time.now + refusedForMs;
  }

  /** SIGTERM. */
  stop(runner: Runner) {
    runner.leaving = true;
    runner.after(0, () =>
      runner.session.leave(() => {
        this.plans.set(runner.id, runner.session.plan());
        this.kill(runner);
      }),
    );
  }

  /** The runners that hold it and may start a run. */
  owners(digest: string) {
    return this.runners.filter(({ host }) => host.jobs.has(digest) && host.link.mayRun());
  }

  /** How many checks each runner holds. */
  counts() {
    return Object.fromEntries(this.runners.map(({ id, host }) => [id, host.jobs.size]));
  }

  /** The names of the instances that each runner holds. */
  holdings() {
    const names = ({ host }: Runner) => host.checks.map(({ instance }) => String(instance.name)).sort();
    return Object.fromEntries(this.runners.map((runner) => [runner.id, names(runner)]));
  }

  check(name: string) {
    return [...this.dispatcher.checks.values()].find(({ spec }) => spec.instance.name === name)!;
  }

  #crash(runner: Runner, check: Check) {
    const { id, site } = runner;
    this.crashes.push({ check, runner: id, atMs: this.time.now });
    this.kill(runner);
    const afterMs = this.restartAfterMs();
    if (afterMs !== undefined) this.time.after(afterMs, () => this.startRunner(id, { site }));
  }

  #store(leader: Leader): Store {
    const pending = new Map<string, string | undefined>();
    const write = () => {
      if (this.time.now >= leader.validUntil) return new Error("deposed");
      if (this.time.now < this.storeDownUntil) {
        leader.after(5000, write);
        return new Error("down");
      }
      for (const [key, value] of pending) value === undefined ? this.records.delete(key) : this.records.set(key, value);
      return void pending.clear();
    };
    const change = (key: string, value?: string) => {
      if (pending.size === 0) leader.after(1000, write);
      pending.set(key, value);
    };
    return {
      loaded: new Map(this.records),
      complete: true,
      set: change,
      save: (done) =>
        void leader.after(this.time.between(2, 40), () => {
          const failure = write();
          done?.(failure);
        }),
    };
  }

  #send(runner: Runner, poll: Poll, timeoutMs: number, done: (answer: Answer | NoAnswer) => void) {
    const { time } = this;
    if (time.now < runner.refusedUntil) return void runner.after(1, () => done({ kind: "none", reason: "refused" }));
    if (this.longestPoll !== undefined && JSON.stringify(poll).length > this.longestPoll)
      return void runner.after(1, () => done({ kind: "none", reason: "413", tooLarge: true }));
    const leader = this.deposed && (!this.leader || time.random() < 0.05) ? this.deposed : this.leader;
    const chance = (kind: keyof World["network"]) => time.random() < (this.network[kind] ?? 0);
    const latency = () => (chance("delay") ? time.between(100, 12_000) : time.between(1, 8));
    const carry = (to: Process, action: () => void) => {
      if (time.now < runner.cutUntil || chance("loss")) return false;
      to.after(latency(), action);
      return true;
    };
    runner.sentAt.set(poll.seq, time.now);

    let over = false;
    const finish = (answer: Answer | NoAnswer) => {
      if (over) return;
      over = true;
      cancelTimeout();
      runner.connections.delete(hangUp);
      runner.resets.delete(reset);
      leader?.connections.delete(reset);
      if (answer.kind !== "none") runner.openSockets++;
      done(answer);
      if (answer.kind === "orders" && runner.session.status().state === "connected") {
        runner.contact = {
          epoch: answer.epoch,
          sentAt: Math.max(runner.contact.sentAt, runner.sentAt.get(answer.heard)!),
        };
      }
    };
    const respond = (answer: Answer | undefined) =>
      void carry(runner, () => finish(answer ?? { kind: "none", reason: "503" }));
    const reset = () => respond(undefined);
    let hungUp = false;
    const hangUp = () => {
      runner.hungUpAt = time.now;
      hungUp = leader !== undefined && carry(leader, () => leader.dispatcher.abandon(runner.id, respond));
    };
    const cancelTimeout = runner.after(timeoutMs, () => {
      hangUp();
      finish({ kind: "none", reason: "timeout" });
    });
    if (runner.openSockets > 0) runner.openSockets--;
    else if (chance("deadEnds")) return;
    if (!leader) return reset();
    runner.connections.add(hangUp);
    runner.resets.add(reset);
    leader.connections.add(reset);
    carry(leader, () => {
      leader.dispatcher.poll(runner.id, poll, respond);
      if (hungUp) leader.dispatcher.abandon(runner.id, respond);
    });
    if (chance("repeat")) carry(leader, () => leader.dispatcher.poll(runner.id, poll, () => {}));
  }
}

/** A leader whose runners have shared out these instances. */
export function worldWith(ids: string[], list: Mapping[], options?: WorldOptions) {
  const world = new World(options);
  world.put("file", list);
  for (const id of ids) world.startRunner(id);
  world.elect();
  world.advance(8000);
  return world;
}

/** Named instances that run every 2 s. */
export function instances(count: number, extra: Mapping = {}, prefix = "c"): Mapping[] {
  return Array.from({ length: count }, (_, index) => ({
    name: `${prefix}${index}`,
    min_collection_interval: 2,
    ...extra,
  }));
}
