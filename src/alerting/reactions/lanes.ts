import type { SecretAccess } from "../../collector/host.js";
import { type Clock, sleep } from "../../runtime/clock.js";
import type { Logger } from "../../runtime/logger.js";
import { revealSetting } from "../../secrets/setting.js";
import type { Term } from "../../state/leadership.js";
import type { Outcome } from "../channel.js";
import type { Engine } from "../engine.js";
import type { Entry } from "../entry.js";
import type { Store } from "../store.js";
import { alertmanagerSender } from "./alertmanager.js";
import { type CommandHost, commandSender } from "./command.js";
import type { Sender } from "./event.js";
import { Lane } from "./lane.js";
import { moduleSender } from "./module.js";
import type { Reaction } from "./spec.js";
import { slackSender, webhookSender } from "./webhook.js";

type Host = CommandHost & { readonly modulesPath: string };

interface LanesOptions {
  readonly reactions: readonly Reaction[];
  readonly host: Host;
  readonly secrets: SecretAccess;
  readonly term: Term;
  readonly store: Store;
  readonly engine: Engine;
  readonly count: (reaction: string, result: Outcome["result"]) => void;
  readonly clock: Clock;
  readonly log: Logger;
}

/** A store that is slower than this does not hold up a page. */
const storeWaitMs = 2000;
const refreshEveryMs = 30_000;
const stopGraceMs = 2000;

/** A lane for each reaction, for one term, so that one that is slow or down delays no other. */
export class Lanes {
  readonly #options: LanesOptions;
  readonly #lanes = new Map<string, Lane>();

  constructor(options: LanesOptions) {
    this.#options = options;
    const { secrets, term, store, clock } = options;
    for (const reaction of options.reactions) {
      const log = options.log.child({ reaction: reaction.name });
      const lane = new Lane({
        reaction,
        sender: senderOf(reaction.type, options.host, clock, (lines) => log.info({}, secrets.mask(lines))),
        env: options.host.env,
        reveal: () => revealSetting(secrets, "reactions", reaction.options),
        mask: (text) => secrets.mask(text),
        maySend: () => term.isCurrent(),
        stored: () => store.commit(store.fault === undefined ? storeWaitMs : 0),
        settled(entry) {
          options.engine.review(entry, true);
          // At once: until this is stored, a new leader would send the notice again.
          void store.flush();
        },
        count: (result) => options.count(reaction.name, result),
        clock,
        log,
      });
      this.#lanes.set(reaction.name, lane);
    }
  }

  get(reaction: string): Lane | undefined {
    return this.#lanes.get(reaction);
  }

  /** Keeps firing alerts firing until the term ends, and then lets the calls under way finish. */
  async run(entries: Iterable<Entry>): Promise<void> {
    const { reactions, term, clock } = this.#options;
    while (!term.signal.aborted) {
      for (const { name, mirrors } of reactions) if (mirrors) this.#lanes.get(name)?.refresh(entries);
      await sleep(refreshEveryMs, term.signal, clock);
    }
    await Promise.all([...this.#lanes.values()].map((lane) => lane.stop(stopGraceMs)));
  }
}

function senderOf(type: string, host: Host, clock: Clock, logPrinted: (lines: string) => void): Sender {
  switch (type) {
    case "webhook":
      return webhookSender;
    case "slack":
      return slackSender;
    case "alertmanager":
      return alertmanagerSender(clock);
    case "command":
      return commandSender(host);
    default:
      return moduleSender(host.modulesPath, type, logPrinted);
  }
}
