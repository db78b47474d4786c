import type { ConfiguredRow } from "../../api/placement-rows.js";
import type { ClusterChecksReply } from "../../api/routes/status.js";
import { toJson } from "../../integration/value.js";
import { groupBy } from "../../runtime/group-by.js";
import { columns, compare, count } from "../terminal.js";
import { formatConfigBlock } from "./config-block.js";
import { formatResult } from "./results.js";

export function sortedRows(rows: readonly ConfiguredRow[]): ConfiguredRow[] {
  return rows.toSorted(
    (a, b) =>
      compare(a.check, b.check) || compare(a.source, b.source) || compare(a.service, b.service) || compare(a.id, b.id),
  );
}

/** Datadog's layout of `clusterchecks`, sorted, with each instance's last result. */
export function formatClusterChecks(reply: ClusterChecksReply): string {
  const { enabled, phase, problems } = reply.summary;
  if (!enabled) return "Cluster-checks are not enabled";
  const idle = phase === "starting" ? "Startup in progress" : phase === "follower" && "currently follower";
  const parts = idle ? [`Cluster-check dispatching logic not running: ${idle}`] : [...sections(reply)];
  if (problems > 0) parts.push(`\n${count(problems, "problem")}: see "muster configcheck".`);
  return parts.join("\n");
}

function* sections({ summary, runners, placements }: ClusterChecksReply): Iterable<string> {
  const stock = new Set(runners.filter(({ kind }) => kind === "stock").map(({ id }) => id));
  const notesOf = (row: ConfiguredRow): string[] => [
    ...(row.isolated ? ["Isolated: it has this runner to itself"] : []),
    // An older cluster agent gives no reason.
    ...(row.why ? [`Why here: ${row.why}`] : []),
    row.waiting ? `Waiting: ${row.waiting}` : `Last result: ${formatResult(row, summary.nowMs, stock.has(row.runner))}`,
  ];
  function* blocks(title: string, rows: readonly ConfiguredRow[] = []): Iterable<string> {
    yield title;
    const configs = groupBy(rows, (row) => toJson([row.check, row.source, row.service, row.initConfig, row.runner]));
    for (const group of configs.values()) {
      const [first] = group as [ConfiguredRow];
      const instances = group.map((row) => ({ id: row.id, instance: row.instance, notes: notesOf(row) }));
      yield formatConfigBlock({ ...first, instances, state: stateOf(first) });
    }
  }
  const sorted = sortedRows(placements);
  const podBacked = sorted.filter(({ node }) => node !== "");
  const unassigned = sorted.filter(({ node, waiting }) => node === "" && waiting !== "");
  const assigned = sorted.filter(({ node, waiting }) => node === "" && waiting === "");
  const byRunner = groupBy(assigned, ({ runner }) => runner);
  if (summary.phase === "warmup") yield "=== Warmup in progress ===\nNo configuration has been processed yet\n";
  if (unassigned.length > 0) yield* [...blocks("=== Unassigned configurations ===", unassigned), ""];
  yield runnerTable(runners);
  for (const { id, checkCount } of runners) {
    if (checkCount > 0) yield* blocks(`\n===== Checks on ${id} =====`, byRunner.get(id));
  }
  if (podBacked.length > 0)
    yield* blocks(`\n===== ${podBacked.length} Pod-backed Endpoints-Checks scheduled =====`, podBacked);
  if (byRunner.has("")) yield* blocks("\n===== Checks that need no runner =====", byRunner.get(""));
}

function runnerTable(runners: ClusterChecksReply["runners"]): string {
  if (runners.length === 0)
    return "=== Zero agent reporting ===\nNo check will be dispatched until agents report to the cluster-agent";
  const hasLabels = runners.some(({ labels = {} }) => Object.keys(labels).length > 0);
  const rows = runners.map(({ id, checkCount, state, labels = {}, reserved }) => {
    const pairs = Object.entries(labels).map(([key, value]) => `${key}=${value}`);
    const pool = pairs.sort().join(",") + (reserved ? " (reserved)" : "");
    return [id, checkCount + (state === "ready" ? "" : ` (${state})`), ...(hasLabels ? [pool] : [])];
  });
  const head = ["Name", "Running checks", ...(hasLabels ? ["Labels"] : [])];
  return `=== ${runners.length} agents reporting ===\n\n${columns([head, ...rows])}`;
}

function stateOf({ node, runner, waiting }: ConfiguredRow): string {
  if (waiting !== "") return `waiting for ${node}`;
  return runner === "" || runner === node ? `dispatched to ${node}` : `dispatched to ${node} (runner ${runner})`;
}
