/** What would change if Muster dispatched the checks in Datadog's place. */
import type { AgentContext } from "../../agent/context.js";
import { dispatchTags } from "../../agent/dispatch.js";
import { discoverOffline } from "../../agent/offline.js";
import { isDispatched } from "../../agent/review.js";
import { checkFileOf, clusterCheckFilesOf, isTakenFromUpstream } from "../../clusterchecks/upstream/configs.js";
import { checksOf, instanceName, isPassive } from "../../integration/check.js";
import type { Problem } from "../../integration/problem.js";
import { isList, type Value } from "../../integration/value.js";
import { patchCheck } from "../../runner/patch.js";
import { refuseUnreadManifests } from "../documents.js";
import type { DatadogChecks } from "./datadog-checks.js";
import type { OptionDifference } from "./options.js";
import { type Pair, pairChecks, type ResolvedCheck } from "./pairing.js";

/** It has no options, since Datadog's may hold the values of secrets under any name. */
export interface CheckLabel {
  readonly check: string;
  readonly instance: string;
  readonly source: string;
  readonly service: string;
}

export interface Comparison {
  readonly same: number;
  readonly added: readonly CheckLabel[];
  readonly dropped: readonly CheckLabel[];
  readonly changed: readonly (CheckLabel & { readonly differences: readonly OptionDifference[] })[];
  /** The tags that every check would lose or gain. They are not repeated in `changed`. */
  readonly everyCheck: { readonly loses: readonly Value[]; readonly gains: readonly Value[] };
  /** Datadog's own checks, which Muster goes on taking from its upstream. */
  readonly kept: readonly CheckLabel[];
  /** Muster's endpoints checks on their pods' nodes, when Datadog's were not given. */
  readonly notCompared: number;
  /** Muster's errors, which say why it drops a check. */
  readonly problems: readonly Problem[];
}

export async function compareWith(
  datadog: DatadogChecks,
  context: AgentContext,
  stdin: Uint8Array | undefined,
): Promise<Comparison> {
  const { settings } = context;
  const { configs, unresolved, problems, catalog } = await discoverOffline(context, { stdin });
  await catalog.python?.stop();
  refuseUnreadManifests(problems);
  const isExcluded = ({ name }: ResolvedCheck): boolean => settings["cluster_checks.exclude_checks"].includes(name);
  const tags = dispatchTags(context);
  const dispatched = configs
    .filter((config) => settings["cluster_checks.enabled"] && isDispatched(config) && !config.metricsExcluded)
    // For a Service with no EndpointSlice, offline discovery makes up an endpoint that no cluster has.
    .filter(({ serviceId }) => !serviceId.endsWith(".stand-in.invalid"))
    .flatMap((config) => checksOf(config))
    .filter((check) => !isPassive(check) && !isExcluded(check))
    .map((check) => patchCheck(check, tags, check.nodeName));
  const compared = dispatched.filter(({ nodeName }) => datadog.hasEndpoints || nodeName === "");

  const hasUpstream = settings["cluster_agent.upstream_url"] !== "" && settings["cluster_checks.enabled"];
  const ownFiles = clusterCheckFilesOf([...configs, ...unresolved]);
  const isKept = (check: ResolvedCheck): boolean =>
    hasUpstream &&
    !ownFiles.has(checkFileOf(check)) &&
    isTakenFromUpstream(check.provider) &&
    check.nodeName === "" &&
    !isExcluded(check);
  const secretKeys = settings["scrubber.additional_keys"];
  const { pairs, onlyDatadog, onlyMuster } = pairChecks(datadog.checks, compared, { isKept, secretKeys });

  const everyCheck = { loses: commonTags(pairs, "datadog"), gains: commonTags(pairs, "muster") };
  const changed = pairs
    .map(({ muster, differences }) => ({ ...labelOf(muster), differences: without(everyCheck, differences) }))
    .filter(({ differences }) => differences.length > 0);
  return {
    same: pairs.length - changed.length,
    added: onlyMuster.map(labelOf),
    dropped: onlyDatadog.filter((check) => !isKept(check)).map(labelOf),
    changed,
    everyCheck,
    kept: onlyDatadog.filter(isKept).map(labelOf),
    notCompared: dispatched.length - compared.length,
    problems: problems.filter(({ severity }) => severity === "error"),
  };
}

export function differs({ added, dropped, changed, everyCheck }: Comparison): boolean {
  return [added, dropped, changed, everyCheck.loses, everyCheck.gains].some(({ length }) => length > 0);
}

function labelOf({ name, instance, source, serviceId }: ResolvedCheck): CheckLabel {
  return { check: name, instance: instanceName(instance), source, service: serviceId };
}

/** The tags that this side alone has in each pair. One pair is too few to speak of every check. */
function commonTags(pairs: readonly Pair[], side: "datadog" | "muster"): readonly Value[] {
  const lists = pairs.map(({ differences }) => listOf(differences.find(({ option }) => option === "tags")?.[side]));
  return lists.length < 2 ? [] : lists.reduce((common, list) => common.filter((tag) => list.includes(tag)));
}

function without({ loses, gains }: Comparison["everyCheck"], differences: Pair["differences"]): OptionDifference[] {
  return differences.flatMap((difference) => {
    if (difference.option !== "tags") return difference;
    const datadog = listOf(difference.datadog).filter((tag) => !loses.includes(tag));
    const muster = listOf(difference.muster).filter((tag) => !gains.includes(tag));
    return datadog.length + muster.length === 0 ? [] : { option: "tags", datadog, muster };
  });
}

function listOf(value: Value | undefined): readonly Value[] {
  return isList(value) ? value : [];
}
