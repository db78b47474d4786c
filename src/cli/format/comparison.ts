import { canonicalJson, isList, type Value } from "../../integration/value.js";
import type { CheckLabel, Comparison } from "../../migration/compare/comparison.js";
import { endpointsChecksPath } from "../../migration/compare/datadog-checks.js";
import type { OptionDifference } from "../../migration/compare/options.js";
import { groupBy } from "../../runtime/group-by.js";
import { count, indent, oneLine } from "../terminal.js";
import { formatProblems } from "./problems.js";

export function formatComparison(comparison: Comparison): string {
  const { same, added, dropped, changed, everyCheck, kept, notCompared, problems } = comparison;
  const section = (title: string, lines: readonly string[]): string =>
    lines.length === 0 ? "" : `${title}\n${indent(lines.join("\n"))}`;
  const changes = changed.flatMap((check) => [formatLabel(check), ...check.differences.map(formatDifference)]);
  const tagChanges = formatTags(everyCheck.loses, everyCheck.gains);
  const total = `${count(same, "check")} ${tagChanges === "" ? "the same" : "the same but for those tags"}`;
  return [
    section("Muster would add:", formatLabels(added)),
    section("Muster would drop:", formatLabels(dropped)),
    section("Muster would resolve differently:", changes),
    section("Muster would go on taking from Datadog:", formatLabels(kept)),
    formatProblems(problems),
    tagChanges && `Every check ${tagChanges}. Mend the settings cluster_name, tags or cluster_checks.extra_tags.`,
    notCompared === 0
      ? ""
      : `Not compared: ${count(notCompared, "endpoints check")} on pods' nodes. Also give the reply of ${endpointsChecksPath}.`,
    `${total}, ${added.length} added, ${dropped.length} dropped, ${changed.length} different.`,
  ]
    .filter((part) => part !== "")
    .join("\n\n");
}

/** Instances without a name look alike, so they share a line. */
function formatLabels(labels: readonly CheckLabel[]): string[] {
  const groups = groupBy(labels, formatLabel);
  return Array.from(groups, ([line, { length }]) => (length === 1 ? line : `${line} (${count(length, "instance")})`));
}

function formatLabel({ check, instance, source, service }: CheckLabel): string {
  const where = source.endsWith(service) ? source : `${source} for ${service}`;
  return oneLine(`${check}${instance && ` "${instance}"`} of ${where}`);
}

function formatDifference({ option, datadog, muster }: OptionDifference): string {
  if (option === "tags" && isList(datadog) && isList(muster)) return `  It ${formatTags(datadog, muster)}`;
  const shown = (value: Value | undefined): string => (value === undefined ? "unset" : canonicalJson(value));
  return `  ${oneLine(option)}: ${shown(datadog)} in Datadog, ${shown(muster)} in Muster`;
}

function formatTags(loses: readonly Value[], gains: readonly Value[]): string {
  return Object.entries({ loses, gains })
    .filter(([, tags]) => tags.length > 0)
    .map(([verb, tags]) => oneLine(`${verb} the tag${tags.length === 1 ? "" : "s"} ${tags.join(", ")}`))
    .join(", and ");
}
