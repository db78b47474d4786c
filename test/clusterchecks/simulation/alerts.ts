import type { TermContext } from "../../../src/alerting/alerting.js";
import type { Notice } from "../../../src/alerting/channel.js";
import { AlertEngine } from "../../../src/alerting/engine.js";
import { HeldFailures } from "../../../src/alerting/held-failures.js";
import { History } from "../../../src/alerting/history/history.js";
import { readReactions } from "../../../src/alerting/reactions/spec.js";
import { AlertStore } from "../../../src/alerting/store.js";
import { AlertTags } from "../../../src/alerting/tags.js";
import type { Dispatcher } from "../../../src/clusterchecks/dispatcher.js";
import type { DispatchView } from "../../../src/clusterchecks/view.js";
import { ObjectTags } from "../../../src/kubernetes/object-tags.js";
import type { Clock } from "../../../src/runtime/clock.js";
import { silentLogger } from "../../../src/runtime/logger.js";

const reactions = readReactions([{ type: "webhook", url: "http://127.0.0.1/" }]);

/** The longest that a simulated run takes. */
export const runTimeoutMs = 5000;

export type HeardNotice = Notice & { identity: string };

/** The production states of one term, with one reaction that takes each notice at once. */
export function simulatedAlerts(dispatcher: Dispatcher, clock: Clock, hear: (notice: HeardNotice) => void) {
  const view = {
    placements: () => [],
    placement: () => undefined,
    runNow: () => false,
    secondOpinion(digest: string, runner: string, timeoutMs: number) {
      const check = dispatcher.checks.get(digest);
      return check && dispatcher.secondOpinions.ask(check, runner, timeoutMs);
    },
  } as unknown as DispatchView;
  const tags = new AlertTags([], new ObjectTags(new Map()));
  const engine = new AlertEngine({
    view,
    // A store that is never loaded writes nothing.
    store: new AlertStore({ clock, log: silentLogger } as TermContext),
    reactions,
    tags,
    history: new History({ view, tags, clock } as TermContext),
    outbox: {
      offer: ({ channels, identity }, name) => hear({ ...channels.get(name)!.queue.shift()!, identity }),
      count() {},
    },
    mayBeUnread: () => false,
    staysOpen: () => false,
    onReading() {},
    hosts: { get: () => undefined, all: () => [] },
    tenantRemindMs: 0,
    clock,
    log: silentLogger,
  });
  return new HeldFailures({ view, engine, clock, log: silentLogger, silence: { runTimeoutMs: () => runTimeoutMs } });
}
