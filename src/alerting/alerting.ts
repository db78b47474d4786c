import type { CheckedService } from "../autodiscovery/workloads.js";
import type { DispatchView } from "../clusterchecks/view.js";
import type { SecretAccess } from "../collector/host.js";
import type { Check, CheckChanges } from "../integration/check.js";
import { distinctProblems, type Problem } from "../integration/problem.js";
import type { LocalSink } from "../runner/local-reporter.js";
import { type Clock, sleep, systemClock } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";
import { childController, untilAborted } from "../runtime/loops.js";
import type { MetricFamily } from "../runtime/telemetry.js";
import type { Term } from "../state/leadership.js";
import type { OpenRecords } from "../state/records.js";
import type { Outcome } from "./channel.js";
import type { CheckState } from "./describe.js";
import { Engine } from "./engine.js";
import { recordFormat } from "./entry.js";
import { markPrefix } from "./marks.js";
import { type ReactionStatus, reactionMetrics, stateMetrics } from "./metrics.js";
import type { Outbox } from "./notifier.js";
import { Operations } from "./operations.js";
import { type PassiveKey, passiveKey } from "./passive-key.js";
import type { CommandHost } from "./reactions/command.js";
import type { Lanes } from "./reactions/lanes.js";
import type { Reaction } from "./reactions/spec.js";
import { mergeLate, restore } from "./restore.js";
import { checkProblems, moduleProblems, reactionsSource } from "./setup-problems.js";
import type { SilenceRules } from "./silence.js";
import { Store, UnavailableError } from "./store.js";
import { Sweeps } from "./sweeps.js";

export interface AlertingOptions extends CommandHost {
  readonly view: DispatchView;
  readonly records: OpenRecords;
  readonly secrets: SecretAccess;
  readonly reactions: readonly Reaction[];
  /** The folder of reaction modules. */
  readonly modulesPath: string;
  /** Empty keeps the webhook for passive results shut. */
  readonly passiveKey: string;
  /** Whether the check with this identity may be missing only because its source cannot be read. */
  mayBeUnread(identity: string): boolean;
  /** The least time between reminders that a tenant's check can ask for. */
  readonly tenantRemindMs: number;
  readonly silence: SilenceRules;
  services(): Iterable<CheckedService>;
  /** Takes the checks that the leader works out itself, and shows them in `view`. */
  readonly sink: LocalSink;
  readonly log: Logger;
  readonly clock?: Clock;
}

/** What lasts for one term. */
interface Session {
  readonly store: Store;
  readonly engine: Engine;
  readonly operations: Operations;
  readonly lanes: Lanes | undefined;
  readonly setupProblems: readonly Problem[];
  readonly sweeps: Sweeps;
  /** The checks that name reactions or ask for reminders, by digest. */
  readonly narrowed: Map<string, Check>;
}

/** With the store unreadable for this long, a page that may be a repeat is better than none. */
const loadPatienceMs = 30_000;

/** States and reactions. They are worked out on the leader alone. */
export class Alerting {
  readonly passiveKey: PassiveKey;
  readonly clock: Clock;
  readonly #options: AlertingOptions;
  readonly #counts: ReadonlyMap<string, Record<Outcome["result"], number>>;
  #session: Session | undefined;

  constructor(options: AlertingOptions) {
    this.#options = options;
    this.clock = options.clock ?? systemClock;
    this.#counts = new Map(options.reactions.map(({ name }) => [name, { done: 0, failed: 0, skipped: 0 }]));
    this.passiveKey = passiveKey(options.passiveKey, options.secrets, (error) =>
      options.log.warn({ error }, "The key for passive checks cannot be resolved"),
    );
  }

  /** Resolves once the term has ended and its last changes were offered to the store. */
  async lead(term: Term): Promise<void> {
    const session = await this.#open(term);
    const { store, engine, lanes } = session;
    this.#session = session;
    const loading = store.load();
    const patience = childController(term.signal);
    const records = await Promise.race([loading, sleep(loadPatienceMs, patience.signal, this.clock)]);
    patience.abort();
    if (records) this.#restore(session, records, false);
    const detach = term.signal.aborted ? undefined : this.#observe(session);
    const delivering = lanes?.run(engine.ledger.all);
    const sweeping = session.sweeps.run(term.signal);
    try {
      const late = records ? undefined : await Promise.race([loading, untilAborted(term.signal)]);
      if (late) this.#restore(session, late, true);
      await untilAborted(term.signal);
    } finally {
      this.#session = undefined;
      detach?.();
      engine.stop();
    }
    await Promise.all([delivering, sweeping]);
    await store.close();
  }

  /** Throws until this replica leads and knows its checks. */
  get operations(): Operations {
    if (this.#session?.engine.knowsChecks) return this.#session.operations;
    throw new UnavailableError(this.#session?.store.fault ?? "Alerting is starting. Try again in a moment.");
  }

  /** Undefined on a follower, and for a plain check that has been OK for a while. */
  stateOf(identity: string): CheckState | undefined {
    return this.#session?.operations.stateOf(identity);
  }

  reactions(): ReactionStatus[] {
    return this.#options.reactions.map(({ name, type }) => {
      const { backlog = 0, fault = null } = this.#session?.lanes?.get(name) ?? {};
      return { name, type, done: 0, failed: 0, skipped: 0, ...this.#counts.get(name), backlog, error: fault };
    });
  }

  problems(): Problem[] {
    if (this.#session === undefined) return [];
    const { store, engine, setupProblems, narrowed, sweeps } = this.#session;
    const problems = [...setupProblems];
    if (store.fault !== undefined) problems.push({ severity: "error", source: "alerting", message: store.fault });
    for (const { name, error } of this.reactions()) {
      if (error === null) continue;
      problems.push({ severity: "error", source: reactionsSource, message: `The reaction "${name}" failed. ${error}` });
    }
    const { reactions, passiveKey, tenantRemindMs } = this.#options;
    const setup = { reactions, hasPassiveKey: passiveKey !== "", tenantRemindMs };
    const ofChecks = [...new Set([...narrowed.values(), ...engine.passives()])].flatMap((check) => [
      ...checkProblems(check, setup),
    ]);
    return distinctProblems([...problems, ...ofChecks, ...sweeps.problems(), ...engine.dependencies.problems()]);
  }

  *metrics(): Iterable<MetricFamily> {
    const session = this.#session;
    if (session) yield* stateMetrics(session.engine, session.store.fault === undefined, this.clock.wall());
    yield* reactionMetrics(this.reactions());
  }

  async #open(term: Term): Promise<Session> {
    const { view, records, secrets, reactions, modulesPath, mayBeUnread, tenantRemindMs, log } = this.#options;
    const clock = this.clock;
    const store = new Store({ open: () => records("alerts", recordFormat, term), clock, log, signal: term.signal });
    const count = (reaction: string, result: Outcome["result"]): void => {
      const counts = this.#counts.get(reaction);
      if (counts !== undefined) counts[result]++;
    };
    let lanes: Lanes | undefined;
    const outbox: Outbox = { offer: (entry, reaction) => lanes?.get(reaction)?.offer(entry), count };
    const staysOpen = (identity: string): boolean => sweeps.staysOpen(identity);
    const engine = new Engine({ view, store, reactions, outbox, mayBeUnread, staysOpen, tenantRemindMs, clock, log });
    const sweeps: Sweeps = new Sweeps({ ...this.#options, engine, store, clock });
    if (reactions.length > 0) {
      const { Lanes } = await import("./reactions/lanes.js");
      lanes = new Lanes({ reactions, host: this.#options, secrets, term, store, engine, count, clock, log });
    }
    const setupProblems = await moduleProblems(reactions, modulesPath);
    for (const { severity, source, message } of setupProblems) {
      log[severity === "error" ? "error" : "warn"]({ source, problem: message }, "A reaction is not set up");
    }
    const operations = new Operations(engine, store, view, clock);
    return { store, engine, operations, lanes, setupProblems, sweeps, narrowed: new Map() };
  }

  #restore({ store, engine, lanes, sweeps }: Session, loaded: ReadonlyMap<string, string>, late: boolean): void {
    const records = new Map([...loaded].filter(([key]) => !key.startsWith(markPrefix)));
    sweeps.restore([...loaded.keys()]);
    const { reactions, log } = this.#options;
    const damaged = restore(engine, records, reactions, this.clock.now());
    if (damaged.length > 0) log.error({ records: damaged.length }, "Damaged alert states were dropped");
    for (const key of [...damaged, ...(late ? mergeLate(engine, reactions) : [])]) store.write(key, undefined);
    for (const entry of engine.ledger.all) {
      // What was decided while the store was unreadable has never been written.
      engine.review(entry, late);
      if (entry.isSuperseded) continue;
      for (const [name, { queue }] of entry.channels) if (queue.length > 0) lanes?.get(name)?.offer(entry);
    }
  }

  #observe({ engine, narrowed }: Session): () => void {
    const { view } = this.#options;
    const detach = view.observe({
      checksChanged(changes) {
        trackNarrowed(narrowed, changes);
        engine.checksChanged(changes);
      },
      result: (check, result) => engine.result(check, result),
    });
    // These arrived while the records were being read.
    if (engine.knowsChecks) for (const [check, result] of view.lastResults()) engine.result(check, result);
    return detach;
  }
}

function trackNarrowed(narrowed: Map<string, Check>, { added, removed, replaced }: CheckChanges): void {
  const add = (check: Check): unknown =>
    (check.instance.reactions ?? check.instance.notification_interval) !== undefined &&
    check.provider !== "muster" &&
    narrowed.set(check.digest, check);
  for (const { digest } of removed) narrowed.delete(digest);
  for (const [{ digest }] of replaced) narrowed.delete(digest);
  for (const [, after] of replaced) add(after);
  for (const check of added) add(check);
}
