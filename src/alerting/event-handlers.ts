import PQueue from "p-queue";
import { statusNames } from "../collector/report.js";
import { shorten } from "../collector/result.js";
import type { Check } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { addressOf } from "../listeners/hosts/host.js";
import { messageOf } from "../runtime/errors.js";
import { handlesOf } from "../secrets/handles.js";
import { revealSetting } from "../secrets/setting.js";
import type { TermContext } from "./alerting.js";
import { type Hosts, isHostCheck } from "./hosts.js";
import { runCommand } from "./reactions/command.js";
import { type HandlerCall, rulesOf } from "./rules.js";
import type { State } from "./state.js";
import { fillMacros, markMacros, stateMacros } from "./state-macros.js";
import { nameOf, serviceOf } from "./subject.js";

/** The settings `event_handlers` and `event_handler_timeout`. */
export interface HandlerSetup {
  /** Each handler's program and arguments, by its name. */
  readonly commands: ReadonlyMap<string, readonly string[]>;
  readonly timeoutMs: number;
}

type Options = Pick<
  TermContext,
  "eventHandlers" | "hosts" | "store" | "view" | "term" | "secrets" | "env" | "kill" | "clock" | "log"
>;

interface Change {
  readonly before: State;
  readonly after: State;
  readonly output: string;
}

const concurrency = 4;
/** Calls beyond this are dropped, since a repair that comes many minutes late does more harm than good. */
const maxWaiting = 1000;
const storeWaitMs = 2000;

/**
 * Runs a check's event handler when its state moves, as Nagios does. A call is neither stored nor tried again, since
 * to restart a server twice is worse than to wait for the next attempt.
 */
export class EventHandlers {
  readonly #options: Options;
  readonly #hosts: Hosts;
  readonly #queue = new PQueue({ concurrency });
  /** By identity, the latest call of each check. The next one waits for it. */
  readonly #latest = new Map<string, Promise<void>>();
  /** By the handler's name, why its latest call failed. */
  readonly #faults = new Map<string, string>();
  #waiting = 0;

  constructor(options: Options, hosts: Hosts) {
    this.#options = options;
    this.#hosts = hosts;
  }

  /** Calls the check's handler if the change is a soft attempt, a hard change or a recovery. */
  changed(check: Check, change: Change): void {
    const { eventHandler, isVolatile } = rulesOf(check);
    if (eventHandler === undefined || check.tenant !== "" || !isEvent(change, isVolatile)) return;
    const { name } = eventHandler;
    if (!this.#options.eventHandlers.commands.has(name)) return;
    if (this.#waiting >= maxWaiting) {
      this.#fail(name, check, `Over ${maxWaiting} calls wait, so it was dropped.`);
      return;
    }
    const macros = this.#macrosOf(check, change);
    this.#waiting++;
    const call = (this.#latest.get(check.identity) ?? Promise.resolve())
      .then(() => this.#queue.add(() => this.#run(check, eventHandler, macros)))
      .catch((error: unknown) => this.#fail(name, check, messageOf(error)))
      .finally(() => {
        this.#waiting--;
        if (this.#latest.get(check.identity) === call) this.#latest.delete(check.identity);
      });
    this.#latest.set(check.identity, call);
  }

  problems(): Problem[] {
    return Array.from(this.#faults.values(), (message) => ({
      severity: "error",
      source: "setting:event_handlers",
      message,
    }));
  }

  /** Resolves once the calls under way have ended. After the term, no other starts. */
  async drain(): Promise<void> {
    await Promise.all(this.#latest.values());
  }

  #macrosOf(check: Check, { before, after, output }: Change): ReadonlyMap<string, string> {
    const host = this.#options.hosts.get(check.serviceId);
    // A recovery from a soft problem is soft itself, and counts as one more attempt.
    const isSoftRecovery = after.status === 0 && !wasHard(before);
    return stateMacros({
      name: nameOf(check),
      host: serviceOf(check),
      alias: host?.alias ?? "",
      address: host === undefined ? "" : addressOf(host),
      kind: isHostCheck(check) ? "host" : "service",
      hostState: host === undefined ? "UP" : this.#hosts.stateOf(host.name),
      state: statusNames[after.status],
      previousState: statusNames[before.status],
      hard: after.hard && !isSoftRecovery,
      output,
      sinceMs: after.status === 0 ? before.sinceMs : after.sinceMs,
      timeMs: this.#options.clock.wall(),
      attempts: { made: isSoftRecovery ? before.attempt + 1 : after.attempt, most: rulesOf(check).maxAttempts },
    });
  }

  async #run(check: Check, { name, args }: HandlerCall, macros: ReadonlyMap<string, string>): Promise<void> {
    const { term, view, store, secrets, eventHandlers, log } = this.#options;
    const command = eventHandlers.commands.get(name) ?? [];
    const markedArgs = args.map((arg) => markMacros(arg));
    const marked = command.map((word) => markMacros(word, markedArgs));
    // A runner's own files may name a handler, but must not reach the leader's secrets through it.
    const isLocal = view.placement(check.digest)?.local !== undefined;
    if (isLocal && handlesOf(marked).some((handle) => !handlesOf(command).includes(handle))) {
      throw new Error("A local check cannot pass it a secret. Write the handle in the setting.");
    }
    const revealed = await revealSetting(secrets, "event_handlers", marked);
    // Runners give a new leader their latest results again. Unless the change is stored, that leader repeats the call.
    await store.commit(store.fault === undefined ? storeWaitMs : 0);
    if (term.signal.aborted || !term.isCurrent()) return;
    const words = revealed.map((word) => fillMacros(word, macros));
    await runCommand(this.#options, words, { timeoutMs: eventHandlers.timeoutMs, signal: term.signal });
    this.#faults.delete(name);
    log.info({ check: nameOf(check), service: serviceOf(check), handler: name }, "An event handler ran");
  }

  #fail(name: string, check: Check, cause: string): void {
    const { secrets, log } = this.#options;
    const error = shorten(secrets.mask(cause), 500);
    const subject = [serviceOf(check), nameOf(check)].filter(Boolean).join("/");
    this.#faults.set(name, `The event handler "${name}" failed for ${subject}. ${error}`);
    log.warn({ check: nameOf(check), service: serviceOf(check), handler: name, error }, "An event handler failed");
  }
}

/** Whether a problem has been hard, even if its count has started afresh since. Only hard states enter the history. */
function wasHard({ history }: State): boolean {
  return !history.endsWith("0");
}

/** A failure that its host or a master explains has the attempt 0. It is no event, nor is its end unless it was hard before. */
function isEvent({ before, after }: Change, isVolatile: boolean): boolean {
  if (after.status === 0) return before.status !== 0 && (before.attempt > 0 || wasHard(before));
  if (after.attempt === 0) return false;
  return after.status !== before.status || after.attempt !== before.attempt || (isVolatile && after.hard);
}
