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

/** Datadog's layout of `clusterchecks`, sorted, with each instance's last result. It yields a few lines at a time. */
export function* formatClusterChecks({ summary, runners, placements }: ClusterChecksReply): Iterable<string> {
  const stock = new Set(runners.filter(({ kind }) => kind === "stock").map(({ id }) => id));
  const notesOf = (row: ConfiguredRow): string[] => [
    ...(row.isolated ? ["Isolated: it has this runner to itself"] : []),
    row.waiting === ""
      ? `Last result: ${formatResult(row, summary.nowMs, stock.has(row.runner))}`
      : `Waiting: ${row.waiting}`,
  ];
  function* blocks(title: string, rows: readonly ConfiguredRow[] = []): Iterable<string> {
    yield title;
    for (const group of groupBy(rows, (row) =>
      toJson([row.check, row.source, row.service, row.initConfig, row.runner]),
    ).values()) {
      const [first] = group as [ConfiguredRow];
      const instances = group.map((row) => ({ id: row.id, instance: row.instance, notes: notesOf(row) }));
      yield formatConfigBlock({ ...first, instances, state: stateOf(first) });
    }
  }

  if (!summary.enabled) return yield "Cluster-checks are not enabled";
  if (summary.phase === "starting" || summary.phase === "follower") {
    yield `Cluster-check dispatching logic not running: ${summary.phase === "starting" ? "Startup in progress" : "currently follower"}`;
  } else {
    const sorted = sortedRows(placements);
    const podBacked = sorted.filter(({ node }) => node !== "");
    const unpinned = sorted.filter(({ node }) => node === "");
    const byRunner = groupBy(
      unpinned.filter(({ waiting }) => waiting === ""),
      ({ runner }) => runner,
    );
    const unassigned = unpinned.filter(({ waiting }) => waiting !== "");
    if (summary.phase === "warmup") yield "=== Warmup in progress ===\nNo configuration has been processed yet\n";
    if (unassigned.length > 0) yield* [...blocks("=== Unassigned configurations ===", unassigned), ""];
    if (runners.length === 0)
      yield "=== Zero agent reporting ===\nNo check will be dispatched until agents report to the cluster-agent";
    else {
      const rows = runners.map(({ id, checkCount, state }) => [
        id,
        `${checkCount}${state === "ready" ? "" : ` (${state})`}`,
      ]);
      yield `=== ${runners.length} agents reporting ===\n\n${columns([["Name", "Running checks"], ...rows])}`;
    }
    for (const { id, checkCount } of runners) {
      if (checkCount > 0) yield* blocks(`\n===== Checks on ${id} =====`, byRunner.get(id));
    }
    if (podBacked.length > 0)
      yield* blocks(`\n===== ${podBacked.length} Pod-backed Endpoints-Checks scheduled =====`, podBacked);
    if (byRunner.has("")) yield* blocks("\n===== Checks that need no runner =====", byRunner.get(""));
  }
  if (summary.problems > 0) yield `\n${count(summary.problems, "problem")}: see "muster configcheck".`;
}

function stateOf({ node, runner, waiting }: ConfiguredRow): string {
  if (waiting !== "") return `waiting for ${node}`;
  return runner === "" || runner === node ? `dispatched to ${node}` : `dispatched to ${node} (runner ${runner})`;
}
