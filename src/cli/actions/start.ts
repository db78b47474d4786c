import { join, relative } from "node:path";
import { runClusterAgent } from "../../agent/cluster-agent.js";
import { defaultStateDir } from "../../agent/settings/variables.js";
import { stateFiles } from "../../agent/state-folder.js";
import type { DispatchView, Placement } from "../../clusterchecks/view.js";
import { statusNames } from "../../collector/report.js";
import { instanceName } from "../../integration/check.js";
import { sleep } from "../../runtime/clock.js";
import type { CommandAction, Invocation } from "../command.js";

import { reloadOnHangup } from "../reload.js";
import { manifestsOnStdin } from "../stdin.js";
import { columns, printable, shellWord } from "../terminal.js";

const mostShown = 10;

export const start: CommandAction = async (invocation) => {
  const { signal } = invocation;
  const context = await invocation.context();
  reloadOnHangup(context, invocation);
  const { settings, log } = context;
  const greets = settings.runners > 0 && settings["outputs.json_lines.path"] === "";
  try {
    await runClusterAgent(context, signal, {
      stdin: await manifestsOnStdin(settings),
      onListening(url, view) {
        if (greets) void greet(invocation, url, view);
        // Standard output may be carrying results, and a log that goes to a file must hold only log lines.
        else if (process.stderr.isTTY) process.stderr.write(`${printable(whereThePageIs(url, settings.state_dir))}\n`);
      },
    });
  } catch (error) {
    if (error !== signal.reason) throw error;
  }
  log.info({}, "The cluster agent has stopped");
};

/** For someone who runs everything in one process: the first results, and what to type next. */
async function greet(invocation: Invocation, url: string, view: DispatchView): Promise<void> {
  const { print, signal } = invocation;
  const { settings, env } = await invocation.context();
  const shown = (): Placement[] => firstOf(view.placements());
  const hasResults = (): boolean => view.phase() === "leading" && shown().every(({ lastResult }) => lastResult);
  for (let waits = 0; waits < 50 && !hasResults(); waits++) {
    await sleep(100, signal);
    if (signal.aborted) return;
  }
  const rows = shown().map(({ check, runner, lastResult }) => [
    check.name,
    instanceName(check.instance),
    runner || "waiting",
    lastResult ? `${statusNames[lastResult.status]} in ${Math.round(lastResult.durationMs)} ms` : "",
  ]);
  const more = view.totals().checks - rows.length;
  const muster = env.npm_lifecycle_event === "start" ? "npm run -s muster --" : "muster";
  const where = settings.state_dir === defaultStateDir(env) ? "" : ` --state-dir ${shellWord(settings.state_dir)}`;
  const folder = relative(".", settings.confd_path || "conf.d") || ".";
  const next = [
    [`  ${muster} clusterchecks${where}`, "where each check runs, and its last result"],
    [`  ${muster} explain ${shellWord(rows[0]?.[0] ?? "NAME")}${where}`, "why a check is running, or is not"],
  ];
  print(`
${rows.length === 0 ? "There are no checks yet." : columns([["Check", "Instance", "Runner", "Result"], ...rows])}${more > 0 ? `\n... and ${more} more` : ""}

Next, in another terminal:
${columns(next)}
Add or edit a file in ${folder}: it takes effect at once.
${whereThePageIs(url, settings.state_dir)}
`);
}

function whereThePageIs(url: string, stateDir: string): string {
  return `The status page is ${url}/ and its token is in ${join(stateDir, stateFiles.adminToken)}`;
}

function firstOf<T>(items: Iterable<T>): T[] {
  const first: T[] = [];
  for (const item of items) if (first.push(item) === mostShown) break;
  return first;
}
