import type { ConfigRow } from "../../api/config-rows.js";
import type { ConfigCheckReply } from "../../api/routes/discovery.js";
import { askEveryone, withFailure } from "../ask.js";
import type { CommandAction, Invocation } from "../command.js";
import { formatConfigBlock } from "../format/config-block.js";
import { formatProblems } from "../format/problems.js";
import { compare, count, oneLine } from "../terminal.js";

interface Reports {
  readonly reports: readonly ConfigCheckReply[];
  /** Why the cluster agent's is missing. */
  readonly failure: string;
}

export const configcheck: CommandAction = async (invocation) => {
  const { flags, print } = invocation;
  const found = await fetchConfigs(invocation);
  print(flags.json ? JSON.stringify(found) : formatConfigs(found, flags.verbose === true));
};

/** The cluster agent's report, and those of the runners here that have sources of their own. */
export async function fetchConfigs(invocation: Invocation): Promise<Reports> {
  const { agent, failure, local } = await askEveryone<ConfigCheckReply>(invocation, "/muster/v1/configcheck");
  const hasNews = ({ configs, unresolved, problems }: ConfigCheckReply): boolean =>
    configs.length + unresolved.length + problems.length > 0;
  return { reports: agent === undefined ? local : [agent, ...local.filter(hasNews)], failure };
}

/** Problems come last, where a terminal leaves them in sight. */
export function formatConfigs({ reports, failure }: Reports, verbose: boolean): string {
  const sorted = (rows: readonly ConfigRow[]): ConfigRow[] =>
    rows.toSorted((a, b) => compare(a.check, b.check) || compare(a.source, b.source));
  const brief = ({ check, source, adIdentifiers }: ConfigRow): string =>
    oneLine(`${check} of ${source}, for ${adIdentifiers.join(", ")}`);
  const text = reports
    .flatMap(({ where, configs, unresolved, problems }) => [
      `===== ${count(configs.length, "loaded config")} on the ${where} =====`,
      ...sorted(configs).map(formatConfigBlock),
      `\n===== ${count(unresolved.length, "unresolved template")} =====`,
      ...sorted(unresolved).map(verbose ? formatConfigBlock : brief),
      `\n===== ${count(problems.length, "problem")} =====`,
      formatProblems(problems),
    ])
    .join("\n")
    .trimEnd();
  return withFailure(text, failure);
}
