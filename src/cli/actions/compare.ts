import type { AgentContext } from "../../agent/context.js";
import { toJson } from "../../integration/value.js";
import { askDatadog } from "../../migration/compare/ask-datadog.js";
import { withChartValues } from "../../migration/compare/chart-values.js";
import { compareWith, differs } from "../../migration/compare/comparison.js";
import { maxReplyBytes, type Reply, readDatadogChecks } from "../../migration/compare/datadog-checks.js";
import { UserError } from "../../runtime/errors.js";
import { readTextFile } from "../../runtime/text.js";
import type { CommandAction, Invocation } from "../command.js";
import { formatComparison } from "../format/comparison.js";
import { manifestsOnStdin } from "../stdin.js";

const maxCredentialBytes = 2 ** 20;

export const compare: CommandAction = async (invocation) => {
  const { flags, print } = invocation;
  const base = await invocation.context();
  const stdin = await manifestsOnStdin(base.settings);
  const datadog = readDatadogChecks(await repliesOf(invocation));

  async function report(context: AgentContext, shown = (text: string): string => text): Promise<number> {
    if (context.settings.manifests.length === 0 && datadog.checks.some(({ serviceId }) => /^kube_/.test(serviceId))) {
      const fix = 'Save "kubectl get services,endpointslices -A -o json", and give it as --manifests.';
      throw new UserError(`Datadog has checks of Services, so Muster must see those too. ${fix}`);
    }
    const comparison = await compareWith(datadog, context, stdin);
    print(shown(flags.json ? toJson(comparison) : formatComparison(comparison)));
    return differs(comparison) ? 1 : 0;
  }

  if (typeof flags.values !== "string") return report(base);
  return withChartValues(flags.values, base, invocation.settingSources().flags, report);
};

async function repliesOf({ args, flags, signal }: Invocation): Promise<Reply[]> {
  const { url, tokenFile, caFile, insecure } = flags;
  if ((typeof url === "string") === args.length > 0) {
    throw new UserError("Give either a saved reply of the Datadog Cluster Agent, or --url with --token-file.");
  }
  if (typeof url !== "string") {
    return Promise.all(args.map(async (origin) => ({ origin, text: await readTextFile(origin, maxReplyBytes) })));
  }
  if (typeof tokenFile !== "string") {
    throw new UserError("--url needs --token-file, with a copy of /etc/datadog-agent/auth_token from that pod.");
  }
  const token = (await readTextFile(tokenFile, maxCredentialBytes)).trim();
  const ca = typeof caFile === "string" ? await readTextFile(caFile, maxCredentialBytes) : undefined;
  return askDatadog({ url, token, ca, insecure: insecure === true }, signal);
}
