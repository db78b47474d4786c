import { namespaceOfProblem, type Problem } from "../integration/problem.js";
import { groupBy } from "../runtime/group-by.js";
import type { MetricFamily } from "../runtime/telemetry.js";

/** The keys are the values of the label `cause`. */
export type ProblemsByCause = Readonly<Record<string, readonly Problem[]>>;

/** Every replica counts its problems, and only the leader breaks them down, so that sums over replicas hold. */
export function* problemMetrics(byCause: ProblemsByCause, isLeading: boolean): Iterable<MetricFamily> {
  const all = Object.values(byCause).flat();
  const totals = ["error", "warning"].map((severity) => ({
    labels: { severity },
    value: all.filter((problem) => problem.severity === severity).length,
  }));
  yield { name: "muster_problems", help: 'Problems that "muster configcheck" lists.', type: "gauge", samples: totals };
  if (!isLeading) return;
  const samples = Object.entries(byCause).flatMap(([cause, problems]) =>
    Array.from(
      groupBy(problems, (problem) => `${problem.severity}/${namespaceOfProblem(problem)}`),
      ([key, { length }]) => {
        const [severity = "", namespace = ""] = key.split("/");
        return { labels: { kube_namespace: namespace, cause, severity }, value: length };
      },
    ),
  );
  yield { name: "muster_problems_by_cause", help: "The same, by namespace and cause.", type: "gauge", samples };
}
