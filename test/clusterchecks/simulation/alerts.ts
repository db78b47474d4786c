import type { Notice } from "../../../src/alerting/channel.js";
import { AlertEngine } from "../../../src/alerting/engine.js";
import { readReactions } from "../../../src/alerting/reactions/spec.js";
import type { AlertStore } from "../../../src/alerting/store.js";
import { AlertTags } from "../../../src/alerting/tags.js";
import type { DispatchView } from "../../../src/clusterchecks/view.js";
import type { Clock } from "../../../src/runtime/clock.js";
import { silentLogger } from "../../../src/runtime/logger.js";

const reactions = readReactions([{ type: "webhook", url: "http://127.0.0.1/" }]);

/** The production states of one term, with one reaction that takes each notice at once. */
export function simulatedAlerts(clock: Clock, hear: (notice: Notice) => void) {
  return new AlertEngine({
    view: { placements: () => [], runNow: () => false } as unknown as DispatchView,
    store: { write() {} } as unknown as AlertStore,
    reactions,
    tags: new AlertTags([]),
    outbox: { offer: (entry, name) => hear(entry.channels.get(name)!.queue.shift()!), count() {} },
    mayBeUnread: () => false,
    staysOpen: () => false,
    tenantRemindMs: 0,
    clock,
    log: silentLogger,
  });
}
