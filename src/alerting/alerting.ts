import type { CheckedService } from "../autodiscovery/workloads.js";
import type { DispatchObserver, DispatchView } from "../clusterchecks/view.js";
import type { SecretAccess } from "../collector/host.js";
import type { Check } from "../integration/check.js";
import { distinctProblems, type Problem } from "../integration/problem.js";
import type { HostDirectory } from "../listeners/hosts/directory.js";
import type { LocalSink } from "../runner/local-reporter.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";
import { untilAborted } from "../runtime/loops.js";
import type { MetricFamily } from "../runtime/telemetry.js";
import { waitAtMost } from "../runtime/waiting.js";
import type { Term } from "../state/leadership.js";
import type { OpenRecords } from "../state/records.js";
import type { Caller } from "../transport/caller.js";
import { assembleEngine } from "./assemble.js";
import type { CheckState } from "./describe.js";
import { isInEffect } from "./downtimes/downtime.js";
import type { AlertEngine } from "./engine.js";
import type { EventHandlers, HandlerSetup } from "./event-handlers.js";
import type { History } from "./history/history.js";
import { HistoryQueries } from "./history/queries.js";
import { type ReactionStatus, reactionMetrics, stateMetrics } from "./metrics.js";
import type { Outcome } from "./notices/channel.js";
import type { Outbox } from "./notices/notifier.js";
import { Operations } from "./operations.js";
import { type PassiveKey, passiveKey } from "./passive-key.js";
import { AlertmanagerSilences } from "./reactions/alertmanager-silences.js";
import type { CommandHost } from "./reactions/command.js";
import { DeliveryQueue } from "./reactions/delivery-queue.js";
import type { Reaction } from "./reactions/spec.js";
import { restore } from "./restore.js";
import { explainRouting, type Routing } from "./routing/routing.js";
import type { AlertTags } from "./routing/tags.js";
import { PeriodicScan } from "./scan/periodic-scan.js";
import type { SilenceRules } from "./scan/silence.js";
import { checkProblems, moduleProblems, reactionsSource } from "./setup-problems.js";
import { type AlertStore, UnavailableError } from "./store.js";

export interface AlertingOptions extends CommandHost {
  readonly view: DispatchView;
  readonly records: OpenRecords;
  readonly secrets: SecretAccess;
  readonly reactions: readonly Reaction[];
  readonly tags: AlertTags;
  readonly hosts: HostDirectory;
  readonly eventHandlers: HandlerSetup;
  settingProblems(): readonly Problem[];
  /** The address at which people open the status page. Notices link to it. */
  readonly pageUrl: string;
  /** The folder of reaction modules. */
  readonly modulesPath: string;
  /** The key of the webhook for passive results. If it is empty, the webhook refuses everything. */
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

/** What the parts of alerting share. A replica creates it when it becomes leader, and drops it when its term ends. */
export interface TermContext extends AlertingOptions {
  readonly clock: Clock;
  readonly term: Term;
  readonly store: AlertStore;
  readonly engine: AlertEngine;
  readonly history: History;
  /** Counts how one try of a reaction ended. */
  count(reaction: string, result: Outcome["result"]): void;
}

interface TermState extends TermContext {
  readonly operations: Operations;
  readonly handlers: EventHandlers;
  readonly observer: DispatchObserver;
  /** By the reaction's name. */
  readonly queues: ReadonlyMap<string, DeliveryQueue>;
  /** By the name of each Alertmanager reaction. */
  readonly silences: ReadonlyMap<string, AlertmanagerSilences>;
  readonly setupProblems: readonly Problem[];
  readonly scan: PeriodicScan;
}

/**
 * If the stored alerts cannot be read for this long, alerting starts without them: a repeated page is better than none.
 */
const maxLoadWaitMs = 30_000;

/**
 * Turns results into states, and states into notices for the reactions. Only the leader does this. A result goes from
 * the dispatcher to the `AlertEngine`, which updates the check's `Alert` and offers it to each reaction's
 * `DeliveryQueue`.
 */
export class Alerting {
  readonly passiveKey: PassiveKey;
  readonly clock: Clock;
  readonly #options: AlertingOptions;
  readonly #counts: ReadonlyMap<string, Record<Outcome["result"], number>>;
  #current: TermState | undefined;

  constructor(options: AlertingOptions) {
    this.#options = options;
    this.clock = options.clock ?? systemClock;
    this.#counts = new Map(options.reactions.map(({ name }) => [name, { done: 0, failed: 0, skipped: 0 }]));
    this.passiveKey = passiveKey(options);
  }

  /** Resolves once the term has ended and its last changes were offered to the store. */
  async lead(term: Term): Promise<void> {
    const current = await this.#open(term);
    const { view, store, engine, history, queues, silences, scan } = current;
    this.#current = current;
    const recording = history.run(engine);
    const loadedOrEnded = Promise.race([store.load(), untilAborted(term.signal)]);
    const records = await waitAtMost(maxLoadWaitMs, loadedOrEnded, this.clock);
    if (records) restore(current, records, false);
    const detach = term.signal.aborted ? undefined : view.observe(current.observer);
    // Catch up on the results that arrived while the records were being read.
    for (const { check, lastResult } of engine.knowsChecks ? view.placements() : []) {
      if (lastResult !== undefined) engine.result(check, lastResult);
    }
    const background = [...queues.values(), ...silences.values(), scan].map((part) => part.run());
    try {
      const late = records ? undefined : await loadedOrEnded;
      if (late) restore(current, late, true);
      await untilAborted(term.signal);
    } finally {
      this.#current = undefined;
      detach?.();
      engine.stop();
    }
    await Promise.all([...background, recording, current.handlers.drain()]);
    await Promise.all([store.close(), history.close()]);
  }

  /** Throws until this replica leads, knows its checks, and has read the history. */
  get history(): HistoryQueries {
    const current = this.#current;
    if (current?.engine.knowsChecks && current.history.store.isOpen) return new HistoryQueries(current);
    throw new UnavailableError(current?.history.store.fault ?? "The history is being read. Try again in a moment.");
  }

  /** Throws until this replica leads and knows its checks. */
  get operations(): Operations {
    if (this.#current?.engine.knowsChecks) return this.#current.operations;
    throw new UnavailableError(this.#current?.store.fault ?? "Alerting is starting. Try again in a moment.");
  }

  /** Undefined on a follower, and for a plain check that has been OK for a while. */
  stateOf(identity: string): CheckState | undefined {
    return this.#current?.operations.stateOf(identity);
  }

  /** It is true also of a healthy check, for which `stateOf` has nothing. */
  isInDowntime(check: Check): boolean {
    return this.#current?.engine.downtimeOf(check, this.clock.wall()) !== undefined;
  }

  /** Those in effect and those to come, of a healthy check too. */
  downtimesOf(check: Check): CheckState["downtimes"] {
    const nowMs = this.clock.wall();
    const downtimes = this.#current?.engine.downtimesOf(check, nowMs) ?? [];
    return downtimes.map((each) => ({ ...each, inEffect: isInEffect(each, nowMs) }));
  }

  /** The tags that the check's alerts carry, and that selectors match on. Every replica knows them. */
  tagsOf(check: Check): readonly string[] {
    return this.#options.tags.of(check);
  }

  /** Who would be told of a problem of the check. A caller who has only some namespaces sees no other team's reactions. */
  routingOf(check: Check, { reads }: Caller): Routing[] {
    return explainRouting(check, this.tagsOf(check), this.#options.reactions).filter(
      ({ told }) => told || reads === "all",
    );
  }

  reactions(): ReactionStatus[] {
    return this.#options.reactions.map(({ name, type }) => {
      const { backlog = 0, fault } = this.#current?.queues.get(name) ?? {};
      const error = fault ?? this.#current?.silences.get(name)?.fault ?? null;
      return { name, type, done: 0, failed: 0, skipped: 0, ...this.#counts.get(name), backlog, error };
    });
  }

  problems(): Problem[] {
    if (this.#current === undefined) return [];
    const { store, engine, setupProblems, scan } = this.#current;
    const problems = [...setupProblems, ...this.#options.settingProblems()];
    if (store.fault !== undefined) problems.push({ severity: "error", source: "alerting", message: store.fault });
    for (const { name, error } of this.reactions()) {
      if (error === null) continue;
      problems.push({ severity: "error", source: reactionsSource, message: `The reaction "${name}" failed. ${error}` });
    }
    problems.push(...this.#current.handlers.problems(), ...engine.hosts.checks.problems());
    const setup = { ...this.#options, hasPassiveKey: this.#options.passiveKey !== "" };
    const asking = new Set([...engine.withReactionOptions.values(), ...engine.passives()]);
    const ofChecks = [...asking].flatMap((check) => [...checkProblems(check, setup)]);
    return distinctProblems([...problems, ...ofChecks, ...scan.problems(), ...engine.dependencies.problems()]);
  }

  *metrics(): Iterable<MetricFamily> {
    if (this.#current) yield* stateMetrics(this.#current);
    yield* reactionMetrics(this.reactions());
  }

  async #open(term: Term): Promise<TermState> {
    const { reactions, modulesPath, log } = this.#options;
    const options = { ...this.#options, clock: this.clock, term };
    const count = (reaction: string, result: Outcome["result"]): void => {
      const counts = this.#counts.get(reaction);
      if (counts !== undefined) counts[result]++;
    };
    const outbox: Outbox = { offer: (alert, reaction) => queues.get(reaction)?.offer(alert), count };
    const { context, handlers, observer } = assembleEngine(options, outbox, (identity) => scan.staysOpen(identity));
    const scan = new PeriodicScan(context);
    const queues = new Map(reactions.map((reaction) => [reaction.name, new DeliveryQueue(reaction, context)]));
    const managers = reactions.filter(({ type }) => type === "alertmanager");
    const silences = new Map(managers.map((reaction) => [reaction.name, new AlertmanagerSilences(reaction, context)]));
    const setupProblems = await moduleProblems(reactions, modulesPath);
    for (const { severity, source, message } of setupProblems) {
      log[severity === "error" ? "error" : "warn"]({ source, problem: message }, "A reaction is not set up");
    }
    return {
      ...context,
      operations: new Operations(context),
      handlers,
      observer,
      queues,
      silences,
      setupProblems,
      scan,
    };
  }
}
