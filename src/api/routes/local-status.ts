import type { CheckStats } from "../../collector/stats.js";
import type { Problem } from "../../integration/problem.js";
import type { LinkStatus } from "../../runner/session.js";
import { json, type Route } from "../../transport/route.js";
import { adminRoute } from "../route-kinds.js";

export interface LocalRunner {
  readonly id: string;
  /** Absent for the checks that a cluster agent runs itself. */
  readonly link?: LinkStatus | undefined;
  readonly checks: readonly CheckStats[];
  /** Of its process: settings, custom checks, secrets and the Kubernetes API. */
  readonly problems: readonly Problem[];
}

export function localStatusRoute(runners: () => readonly LocalRunner[]): Route {
  return adminRoute("local_runners", "GET", "/muster/v1/local-runners", () => json(runners()));
}
