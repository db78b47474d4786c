import type { TermContext } from "./alerting.js";
import { AlertEngine } from "./engine.js";
import { EventHandlers } from "./event-handlers.js";
import { HeldFailures } from "./held-failures.js";
import { History } from "./history/history.js";
import type { Outbox } from "./notices/notifier.js";
import { AlertStore } from "./store.js";

/**
 * Joins the parts of one term that turn results into notices, and starts none of them. Results go to `observer`, and
 * notices come out at `outbox`.
 */
export function assembleEngine(
  options: Omit<TermContext, "store" | "engine" | "history" | "count">,
  outbox: Outbox,
  staysOpen: (identity: string) => boolean,
): { context: TermContext; handlers: EventHandlers; observer: HeldFailures } {
  const store = new AlertStore(options);
  const history = new History({ ...options, store });
  const onReading: EventHandlers["changed"] = (check, change) => handlers.changed(check, change);
  const engine = new AlertEngine({ ...options, onReading, store, history, outbox, staysOpen });
  const handlers = new EventHandlers({ ...options, store }, engine.hosts);
  const context: TermContext = { ...options, store, engine, history, count: outbox.count };
  return { context, handlers, observer: new HeldFailures(context) };
}
