// The leader's series about each check. They exist also for a check that runs nowhere, and so submits nothing.
import type { Alerting } from "../alerting/alerting.js";
import type { CheckState } from "../alerting/describe.js";
import { nameOf, namespaceOf, serviceOf } from "../alerting/subject.js";
import type { DispatchView, Placement } from "../clusterchecks/view.js";
import { statusNames } from "../collector/report.js";
import { shorten } from "../collector/result.js";
import type { Check } from "../integration/check.js";
import { hashText } from "../integration/hash.js";
import { tagValues } from "../integration/selector.js";
import { Slices } from "../runtime/loops.js";
import { sharedScan } from "../runtime/shared-scan.js";
import { type MetricFamily, type MetricSample, single } from "../runtime/telemetry.js";
import { type RowState, rowStateOf, rowStates } from "./placement-rows.js";

type Alerts = Pick<Alerting, "stateOf" | "tagsOf" | "isInDowntime">;

interface Scanned {
  readonly check: Check;
  readonly team: string;
  /** As a service check's status, or -1 while there is no result. */
  readonly state: number;
  readonly isRunning: boolean;
  readonly isSilenced: boolean;
}

/** A tenant may choose its checks' `team` tags, so beyond this many pairs of namespace and team, the team is left out. */
const mostGroups = 2000;
const longestLabel = 200;

/** At most `maxChecks` get series of their own. A follower has none, so sums over replicas hold. */
export function checkMetrics(view: DispatchView, alerts: Alerts, maxChecks: number): () => Promise<MetricFamily[]> {
  const scan = sharedScan(() => scanChecks(view, alerts, maxChecks));
  return async () => (view.phase() === "leading" ? scan() : []);
}

async function scanChecks(view: DispatchView, alerts: Alerts, maxChecks: number): Promise<MetricFamily[]> {
  // Each list is in the view's order, so the same checks are left out from one scrape to the next.
  const byRank: Scanned[][] = [...rowStates, "the rest"].map(() => []);
  const counts = new StateCounts();
  const slices = new Slices(5);
  let total = 0;
  for (const placement of view.placements()) {
    const { check } = placement;
    const alert = alerts.stateOf(check.identity);
    const [rowState, team] = [rowStateOf(placement, alert), tagValues(alerts.tagsOf(check), "team")[0] ?? ""];
    counts.add(namespaceOf(check), team, rowState);
    // A check with no result yet ranks with the healthy ones, or each new one would push another out for a moment.
    const ranked = byRank[rowState === "ok" || rowState === "pending" ? rowStates.length : rowStates.indexOf(rowState)];
    if (ranked !== undefined && ranked.length < maxChecks)
      ranked.push(scanned(placement, alert, team, alerts.isInDowntime(check)));
    if (++total % 100 === 0 && slices.isOver) await slices.next();
  }
  const chosen = byRank.flat().slice(0, maxChecks);
  const family = (name: string, help: string, read: (each: Scanned) => number | boolean): MetricFamily => ({
    name,
    help,
    type: "gauge",
    samples: {
      *[Symbol.iterator]() {
        for (const each of chosen) yield { labels: labelsOf(each), value: Number(read(each)) };
      },
    },
  });
  return [
    family("muster_check_state", "0 OK, 1 WARNING, 2 CRITICAL, 3 UNKNOWN, or -1 with no result.", ({ state }) => state),
    family("muster_check_running", "0 while it waits, is overdue or cannot start.", ({ isRunning }) => isRunning),
    family(
      "muster_check_silenced",
      "1 while it is acknowledged, in downtime or behind a failed master.",
      (each) => each.isSilenced,
    ),
    single("gauge", "muster_check_series_omitted", total - chosen.length, "Checks beyond metrics_max_checks."),
    { name: "muster_checks_by_state", help: "All checks, whatever the cap.", type: "gauge", samples: counts.samples() },
  ];
}

function scanned(placement: Placement, alert: CheckState | undefined, team: string, isInDowntime: boolean): Scanned {
  const { check, waiting, overdue, lastResult, local } = placement;
  // A run that lacks a secret, or that throws, ends before it has a verdict on its target.
  const breaksOff = lastResult?.failed === true && lastResult.status === 3;
  const state = alert ? (statusNames as readonly string[]).indexOf(alert.state) : (lastResult?.status ?? -1);
  return {
    check,
    team,
    state,
    isRunning: waiting === "" && !overdue && !breaksOff && local !== "paused",
    isSilenced: isInDowntime || Boolean(alert?.acknowledgement ?? alert?.failedMaster),
  };
}

/** None names the runner or the digest, so a series outlasts moves and edits. `key` tells namesakes apart. */
function labelsOf({ check, team }: Scanned): Record<string, string> {
  return {
    check: shorten(check.name, longestLabel),
    name: shorten(nameOf(check), longestLabel),
    service: shorten(serviceOf(check), longestLabel),
    kube_namespace: namespaceOf(check),
    team: shorten(team, longestLabel),
    key: hashText(check.identity),
  };
}

class StateCounts {
  readonly #groups = new Map<
    string,
    { readonly namespace: string; readonly team: string; readonly counts: number[] }
  >();

  add(namespace: string, given: string, state: RowState): void {
    const team = this.#groups.size < mostGroups || this.#groups.has(`${namespace}/${given}`) ? given : "";
    const key = `${namespace}/${team}`;
    const group = this.#groups.get(key) ?? { namespace, team, counts: rowStates.map(() => 0) };
    this.#groups.set(key, group);
    const at = rowStates.indexOf(state);
    group.counts[at] = (group.counts[at] ?? 0) + 1;
  }

  /** Every state has a sample, so that a graph falls to 0 and does not end. */
  samples(): MetricSample[] {
    return [...this.#groups.values()].flatMap(({ namespace, team, counts }) =>
      rowStates.map((state, at) => ({
        labels: { kube_namespace: namespace, team: shorten(team, longestLabel), state },
        value: counts[at] ?? 0,
      })),
    );
  }
}
