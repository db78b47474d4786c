import { viewRoute } from "../api/route-kinds.js";
import { scrubText } from "../integration/scrub.js";
import type { Value } from "../integration/value.js";
import { json, type Route } from "../transport/route.js";
import type { AgentContext } from "./context.js";
import { shownSettings } from "./settings/shown.js";

export interface Diagnostics {
  readonly settings: Value;
  readonly log: readonly string[];
}

/** What `muster flare` can learn only from the process itself. */
export function diagnosticsRoute({ settings, recentLog }: AgentContext): Route {
  const route = viewRoute("diagnostics", () =>
    json({ settings: shownSettings(settings), log: (recentLog?.() ?? []).map(scrubText) } satisfies Diagnostics),
  );
  return { ...route, adminOnly: true };
}
