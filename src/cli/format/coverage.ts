import type { CoverageRow, CoverageState } from "../../autodiscovery/coverage.js";
import { groupBy } from "../../runtime/group-by.js";
import { columns, compare, count, indent, oneLine } from "../terminal.js";

interface Counts extends Readonly<Record<CoverageState, number>> {
  /** Of the objects that have not opted out. It is rounded down, so that 100 means all. */
  readonly percent: number;
}

interface Summary extends Counts {
  /** The label that makes the groups. Undefined for the namespace. */
  readonly by: string | undefined;
  readonly groups: readonly (Counts & { readonly name: string })[];
}

export function summarize(rows: readonly CoverageRow[], by: string | undefined): Summary {
  const groups = [...groupBy(rows, (row) => groupOf(row, by))].map(([name, own]) => ({ name, ...countsOf(own) }));
  return { ...countsOf(rows), by, groups: groups.sort((a, b) => compare(a.name, b.name)) };
}

function groupOf({ namespace, labels }: CoverageRow, by: string | undefined): string {
  return by === undefined ? namespace : Object.hasOwn(labels, by) ? (labels[by] as string) : "";
}

function countsOf(rows: readonly CoverageRow[]): Counts {
  const having = (wanted: CoverageState): number => rows.filter(({ state }) => state === wanted).length;
  const [covered, uncovered] = [having("covered"), having("uncovered")];
  const percent = uncovered === 0 ? 100 : Math.floor((10_000 * covered) / (covered + uncovered)) / 100;
  return { covered, uncovered, opted_out: having("opted_out"), percent };
}

export function formatCoverage(summary: Summary, rows: readonly CoverageRow[], unread: readonly string[]): string {
  const { by, groups, covered, uncovered, percent } = summary;
  const nameOf = ({ kind, namespace, name }: CoverageRow): string => `${kind} ${namespace}/${name}`;
  const gaps = rows
    .filter(({ state }) => state === "uncovered")
    .sort((a, b) => compare(groupOf(a, by), groupOf(b, by)))
    .map((row) => {
      const group = by === undefined ? "" : ` (${by}: ${groupOf(row, by) || "none"})`;
      return `${nameOf(row)}${group}\n${indent(oneLine(row.template ? `${row.template}: ${row.reason}` : row.reason))}`;
    });
  const overrides = rows.flatMap((row) =>
    row.overrides.map(({ by: how, template }) => [
      nameOf(row),
      how === "replace" ? "replaces" : "opts out of",
      template,
    ]),
  );
  const table = groups.map((group) =>
    [group.name || "(none)", group.covered, group.uncovered, group.opted_out, `${group.percent}%`].map(String),
  );
  const parts = [
    gaps.length > 0 && `No check runs for:\n${indent(gaps.join("\n"))}`,
    overrides.length > 0 && `Left to the object:\n${indent(columns(overrides))}`,
    rows.length > 0 && columns([[by ?? "Namespace", "Covered", "Not covered", "Opted out", "Share"], ...table]),
    rows.length > 0
      ? `A check runs for ${covered.toLocaleString("en-US")} of ${count(covered + uncovered, "object")} (${percent}%).`
      : "There is no Service, Ingress or route to cover.",
    unread.length > 0 && `This is incomplete, since these cannot be read: ${oneLine(unread.join(", "))}.`,
  ];
  return parts.filter(Boolean).join("\n\n");
}
