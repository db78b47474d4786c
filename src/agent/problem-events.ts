import type { Problem } from "../integration/problem.js";
import { sleep } from "../runtime/clock.js";
import type { Cluster } from "./cluster.js";

const reviewEveryMs = 2000;

/** Publishes as Events the problems that only the leader finds, such as a check that no runner can take. */
export async function publishLeaderProblems(
  cluster: Cluster,
  problems: () => readonly Problem[],
  signal: AbortSignal,
): Promise<void> {
  let sources: Iterable<string> = [];
  while (!signal.aborted) {
    const bySource = new Map<string, Problem[]>();
    for (const problem of problems())
      bySource.set(problem.source, [...(bySource.get(problem.source) ?? []).slice(0, 9), problem]);
    for (const source of new Set([...sources, ...bySource.keys()]))
      cluster.reportProblems(source, bySource.get(source) ?? [], "leader");
    sources = [...bySource.keys()];
    await sleep(reviewEveryMs, signal);
  }
}
