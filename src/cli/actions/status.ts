import type { LocalRunner } from "../../api/routes/local-status.js";
import type { ProblemsReply, Summary } from "../../api/routes/status.js";
import type { RunnerView } from "../../clusterchecks/view.js";
import { askEveryone } from "../ask.js";
import type { CommandAction, Invocation } from "../command.js";
import { formatProblems } from "../format/problems.js";
import { formatRunningChecks } from "../format/running-checks.js";
import { columns, compare, count } from "../terminal.js";

interface AgentStatus extends Summary {
  readonly runnerList: readonly RunnerView[];
  readonly problemList: ProblemsReply["problems"];
}

interface Status {
  readonly agent: AgentStatus | null;
  readonly failure: string;
  readonly localRunners: readonly LocalRunner[];
}

const phases = {
  starting: "reading its sources; nothing is dispatched until it has tried them all",
  follower: "following, but no leader answers",
  warmup: "leading, and waiting for runners",
  leading: "leading",
};

export const status: CommandAction = async (invocation) => {
  const found = await fetchStatus(invocation);
  invocation.print(invocation.flags.json ? JSON.stringify(found) : formatStatus(found));
};

export async function fetchStatus(invocation: Invocation): Promise<Status> {
  const paths = ["/muster/v1/status", "/muster/v1/local-runners"] as const;
  const { agent, failure, local } = await askEveryone<Summary, LocalRunner[]>(invocation, ...paths);
  const localRunners = local.flat().sort((a, b) => compare(a.id, b.id));
  if (agent === undefined) return { agent: null, failure, localRunners };
  const { runners } = await invocation.admin<{ runners: RunnerView[] }>("GET", "/muster/v1/runners");
  const { problems } = await invocation.admin<ProblemsReply>("GET", "/muster/v1/problems?limit=50");
  return { agent: { ...agent, runnerList: runners, problemList: problems }, failure, localRunners };
}

function sourceRow({ name, state, watches, unread }: Summary["sources"][number]): string[] {
  return [name, unread.length === 0 ? state : `${state}, but for ${unread.join(", ")}`, watches];
}

function runnerRow({ id, kind, state, checkCount, load }: RunnerView): string[] {
  return [id, kind, state, String(checkCount), load.toFixed(3)];
}

export function formatStatus({ agent, failure, localRunners }: Status): string {
  const heading = (text: string): string => `${text}\n${"=".repeat(text.length)}`;
  const parts: string[] = [];
  if (agent === null) parts.push(`${heading("Cluster agent")}\nNot reached from here. ${failure}`);
  else {
    const rows = agent.runnerList.map(runnerRow);
    const title = heading(`Cluster agent ${agent.replica} (Muster ${agent.version})`);
    const totals = `${count(agent.checks, "check")} (${agent.waiting} waiting), ${count(agent.runners, "runner")}, ${count(agent.problems, "problem")}`;
    parts.push(`${title}\nState: ${phases[agent.phase]}\n${totals}`);
    // A cluster agent of an earlier version lists no sources.
    if (agent.sources) parts.push(columns([["Source", "State", "Watches"], ...agent.sources.map(sourceRow)]));
    if (rows.length > 0) parts.push(columns([["Runner", "Kind", "State", "Checks", "Load"], ...rows]));
    if (agent.problems > 0) parts.push(formatProblems(agent.problemList));
    if (agent.problems > agent.problemList.length) parts.push('"muster configcheck" lists every problem.');
    if (localRunners.length < agent.runners)
      parts.push('For the runs of a runner elsewhere, use "muster status" there, or "muster clusterchecks".');
  }
  // Runners in one process share its problems.
  const shown = new Set(agent?.problemList.map(({ source, message }) => source + message));
  for (const { id, link, checks, problems } of localRunners) {
    const title = link
      ? `${heading(`Runner ${id}`)}\nState: ${link.state}${link.reason && `. ${link.reason}`}`
      : heading("Run by the cluster agent itself");
    const own = problems.filter(({ source, message }) => !shown.has(source + message) && shown.add(source + message));
    parts.push(title, ...(own.length > 0 ? [formatProblems(own)] : []), formatRunningChecks(checks));
  }
  return parts.join("\n\n");
}
