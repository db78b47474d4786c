import type { CoverageReply } from "../../api/routes/coverage.js";
import { matchesLabels, parseSelector } from "../../integration/selector.js";
import { UserError } from "../../runtime/errors.js";
import type { CommandAction, Invocation } from "../command.js";
import { formatCoverage, summarize } from "../format/coverage.js";
import { compare } from "../terminal.js";

export const coverage: CommandAction = async (invocation) => {
  const { flags, print } = invocation;
  const required = flags.failUnder === undefined ? undefined : percentIn(String(flags.failUnder));
  const selector = parseSelector(String(flags.selector ?? ""));
  const namespaces = [flags.namespace ?? []].flat();
  const isOffline = flags.confd !== undefined || flags.manifests !== undefined;
  const { unread, objects: all } = isOffline
    ? await fromFiles(invocation)
    : await invocation.admin<CoverageReply>("GET", "/muster/v1/coverage");
  const objects = all
    .filter(
      ({ namespace, labels }) =>
        (namespaces.length === 0 || namespaces.includes(namespace)) && matchesLabels(selector, labels),
    )
    .sort((a, b) => compare(a.namespace, b.namespace) || compare(a.name, b.name) || compare(a.kind, b.kind));
  const summary = summarize(objects, typeof flags.by === "string" ? flags.by : undefined);
  print(flags.json ? JSON.stringify({ ...summary, unread, objects }) : formatCoverage(summary, objects, unread));
  // A share of nothing, or of what happened to be readable, must not pass a gate.
  const passes = required === undefined || (unread.length === 0 && objects.length > 0 && summary.percent >= required);
  return passes ? 0 : 1;
};

async function fromFiles({ context }: Invocation): Promise<CoverageReply> {
  const [{ coverageOffline }, { manifestsOnStdin }] = await Promise.all([
    import("../../agent/offline-coverage.js"),
    import("../stdin.js"),
  ]);
  const agent = await context();
  if (agent.settings.manifests.length === 0) {
    throw new UserError("Offline, the objects come from manifests. Add --manifests, or leave out --confd.");
  }
  return coverageOffline(agent, await manifestsOnStdin(agent.settings));
}

function percentIn(text: string): number {
  const percent = /^\d+(\.\d+)?%?$/.test(text) ? Number.parseFloat(text) : Infinity;
  if (percent > 100) throw new UserError("--fail-under takes a percentage from 0 to 100, as in --fail-under 90.");
  return percent;
}
