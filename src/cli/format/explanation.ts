import type { Explanation } from "../../api/routes/discovery.js";
import type { TraceStep } from "../../autodiscovery/trace.js";
import { statusNames } from "../../collector/report.js";
import { oneLine } from "../terminal.js";
import { formatProblems } from "./problems.js";
import { ago, formatResult } from "./results.js";

const maxChecksPerStep = 10;
const maxOtherReactions = 5;
const stateLabels = {
  overridden: "Overridden",
  waiting: "Waiting",
  failed: "Not running",
  refused: "Refused",
  excluded: "Excluded",
  unmatched: "Not matched",
};

export function knowsTarget({ services, steps, problems }: Explanation): boolean {
  return services.length + steps.length + problems.length > 0;
}

/**
 * The text of `muster explain`: the services that were found, what became of each template, and the checks' results.
 */
export function formatExplanation(explanation: Explanation): string {
  const { target, where, services, steps, problems, omitted } = explanation;
  const lines = [`${target}, as the ${where} sees it:`, ""];
  for (const { id, hosts = {}, ports = [], ready, adIdentifiers } of services) {
    const portList = ports.map(({ name, port }) => (name ? `${port} (${name})` : port)).join(", ");
    const facts = [Object.values(hosts).join(", "), portList && `ports ${portList}`, ready === false && "not ready"];
    const known = facts.filter(Boolean).join("; ");
    lines.push(`Found ${id}${known && `: ${known}`}`);
    if (problems.length === 0 && !steps.some(({ service }) => service === id)) {
      const named =
        adIdentifiers.length > 0 ? `, or whose ad_identifiers has one of: ${adIdentifiers.join(", ")}` : ".";
      const fix = `Annotate it, or write a file whose selector picks it${named}`;
      lines.push(`  No template matches it. ${fix}`);
    }
  }
  for (const step of steps) lines.push(...stepLines(step, explanation));
  if (omitted.services + omitted.steps > 0)
    lines.push(`... and ${omitted.services + omitted.steps} more. Name a narrower target.`);
  const isShown = (message: string): boolean => steps.some(({ reason }) => reason !== "" && message.includes(reason));
  const rest = formatProblems([...problems.filter(({ message }) => !isShown(message)), ...explanation.obstacles]);
  return [...lines.map(oneLine), ...(rest === "" ? [] : ["", rest])].join("\n").replace("\n\n\n", "\n\n");
}

function stepLines(step: TraceStep, explanation: Explanation): string[] {
  const { check, source, service, state, reason, variables, checks, lastGood } = step;
  const kind = step.adIdentifiers.length > 0 ? "Template" : "Config";
  const lines = [`${kind} ${check || "for logs"} from ${source}${service && ` matches ${service}`}`];
  const values = variables.flatMap(({ variable, value }) => (value === undefined ? [] : `${variable} is ${value}`));
  if (values.length > 0) lines.push(`  ${values.join(", ")}`);
  if (state !== "scheduled") lines.push(`  ${stateLabels[state]}: ${reason}`);
  if (lastGood) lines.push("  Its last good version is still running:");
  if (state === "scheduled" || lastGood)
    for (const one of checks.slice(0, maxChecksPerStep))
      lines.push(...checkLines(one, explanation), ...routingLines(explanation.routing?.[one.digest]));
  if (checks.length > maxChecksPerStep)
    lines.push(`  ... and ${checks.length - maxChecksPerStep} more: see "muster clusterchecks --check ${check}".`);
  return lines;
}

function checkLines({ id, digest }: TraceStep["checks"][number], explanation: Explanation): string[] {
  const { placements, local, nowMs, where } = explanation;
  const [row, stats] = [placements[digest], Object.hasOwn(local, id) ? local[id] : undefined];
  if (row !== undefined) {
    if (row.waiting !== "") return [`  ${row.id} is waiting: ${row.waiting}`];
    const { runner, lastMove: move } = row;
    const place = runner === "" ? "needs no runner" : `runs ${row.inPython ? "in Python " : ""}on ${runner}`;
    const how = move?.from ? `moved from ${move.from}` : "placed";
    const since = move === null ? "" : `, ${how} ${ago(move.atMs, nowMs)}: ${move.reason}`;
    const remarks = [row.why, row.remark].flatMap((sentence) => (sentence ? `    ${sentence}` : []));
    return [`  ${row.id} ${place}${since}`, ...remarks, `    Last result: ${formatResult(row, nowMs)}`];
  }
  if (stats === undefined) return [`  ${id} is not dispatched. See "muster status": there may be no leader yet.`];
  const { status, lastRunAtMs, message } = stats;
  const result =
    status === null || lastRunAtMs === null
      ? "none yet"
      : `${statusNames[status]}, ${ago(lastRunAtMs, nowMs)}${message && `: ${message}`}`;
  return [`  ${id} runs on the ${where}`, `    Last result: ${result}`];
}

function routingLines({ tags, reactions }: Explanation["routing"][string] = { tags: [], reactions: [] }): string[] {
  if (reactions.length === 0) return [];
  const others = reactions.filter(({ told }) => !told);
  const notTold = others
    .slice(0, maxOtherReactions)
    .map(({ reaction, why }) => `    Does not tell ${reaction}: ${why}`);
  return [
    `    Alert tags: ${tags.join(", ") || "none"}`,
    ...reactions.flatMap(({ reaction, told, why }) => (told ? `    Tells ${reaction}: ${why}` : [])),
    ...notTold,
    ...(others.length > notTold.length ? [`    ... nor ${others.length - notTold.length} more`] : []),
  ];
}

export function formatUnknown(explanations: readonly Explanation[]): string {
  const suggestion = explanations.find((explanation) => explanation.suggestion !== undefined)?.suggestion;
  const obstacles = formatProblems(explanations.flatMap((explanation) => explanation.obstacles));
  return [
    `Nothing is known of "${oneLine(explanations[0]?.target ?? "")}".${suggestion === undefined ? "" : ` Did you mean "${suggestion}"?`}`,
    "Name a Service, pod, Ingress, route or Check as NAMESPACE/NAME, a host, a file in conf.d, a check, or an instance's name or ID.",
    "For a Service, check that it exists and that kube_namespaces_include and kube_namespaces_exclude let it in.",
    "An Ingress or a route is known only while a selector is for its kind.",
    "A pod's own annotations are read by the runner on its node: ask there.",
    ...(obstacles === "" ? [] : ["", obstacles]),
  ].join("\n");
}
