import { alertingOptions } from "../../../src/agent/alerting.js";
import { assembleEngine } from "../../../src/alerting/assemble.js";
import type { Notice } from "../../../src/alerting/notices/channel.js";
import type { Outbox } from "../../../src/alerting/notices/notifier.js";
import type { ClusterCheck } from "../../../src/clusterchecks/cluster-check.js";
import type { Dispatcher } from "../../../src/clusterchecks/dispatcher.js";
import { directSink } from "../../../src/clusterchecks/local/direct-sink.js";
import { placementOf } from "../../../src/clusterchecks/status/describe.js";
import type { DispatchView } from "../../../src/clusterchecks/view.js";
import type { Clock } from "../../../src/runtime/clock.js";
import { testContext } from "../../support/context.js";

const agent = testContext({ reactions: [{ type: "webhook", url: "http://127.0.0.1/" }] });

/** The longest that a simulated run takes, unless its instance has a `run_timeout`. */
export const runTimeoutMs = 5000;

export type HeardNotice = Notice & { identity: string };

/** The production alerting of one term, with one reaction that takes each notice at once. It stores nothing. */
export function simulatedAlerts(dispatcher: Dispatcher, clock: Clock, hear: (notice: HeardNotice) => void) {
  const options = alertingOptions(agent, {
    view: viewOf(dispatcher),
    records: () => ({ load: async () => new Map(), set() {}, delete() {}, async flush() {}, async close() {} }),
    secrets: { reveal: async (check) => check, release() {}, mask: (text) => text },
    sink: directSink(dispatcher.local, "leader", "leader"),
    ownUrl: "https://127.0.0.1:5005",
    mayBeUnread: () => false,
    services: () => [],
    runTimeoutMs: dispatcher.options.runRules.timeoutMs,
    runsAnywhere: () => true,
    needOf: () => "nothing",
  });
  const outbox: Outbox = {
    offer: ({ channels, identity }, name) => hear({ ...channels.get(name)!.queue.shift()!, identity }),
    count() {},
  };
  const term = { ...dispatcher.term, signal: new AbortController().signal };
  return assembleEngine({ ...options, clock, term }, outbox, () => false).observer;
}

/** As much of the view as the states need. The real one comes with a store and an election that take real time. */
function viewOf(dispatcher: Dispatcher) {
  const { checks, secondOpinions } = dispatcher;
  const placed = (check: ClusterCheck) => placementOf(dispatcher, check, check.spec);
  const view: Partial<DispatchView> = {
    phase: () => (dispatcher.warming ? "warmup" : "leading"),
    placements: () => Array.from(checks.values(), placed),
    placement: (digest) => checks.get(digest) && placed(checks.get(digest)!),
    runNow: (digest) => checks.get(digest)?.owner?.runNow(digest) ?? false,
    secondOpinion: (digest, runner) => checks.get(digest) && secondOpinions.ask(checks.get(digest)!, runner),
  };
  return view as DispatchView;
}
