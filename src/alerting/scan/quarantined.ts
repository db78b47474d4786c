import type { TermContext } from "../alerting.js";

/** Makes each check in quarantine UNKNOWN, with that reason. It is hard at once, since no further attempt will come. */
export function reportQuarantined({ view, engine }: Pick<TermContext, "view" | "engine">): void {
  for (const { check, waiting: output } of view.quarantined()) {
    const alert = engine.alerts.getOrCreate(check);
    const isNews = alert.state.status !== 3 || !alert.state.hard;
    // The text changes with the time of the next try.
    if (!isNews && alert.output === output) continue;
    engine.apply(alert, check, { status: 3, output, from: [] }, "final");
    engine.review(alert, true);
  }
}
