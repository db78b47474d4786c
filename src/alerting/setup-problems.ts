import { isPassive } from "../clusterchecks/model.js";
import type { DispatchView } from "../clusterchecks/view.js";
import type { Check } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { messageOf } from "../runtime/errors.js";
import { didYouMean } from "../runtime/suggest.js";
import { type Entry, nameOf } from "./entry.js";
import { findModules } from "./reactions/modules.js";
import { keysByType, type Reaction } from "./reactions/spec.js";
import { rulesOf } from "./rules.js";

export const reactionsSource = "setting:reactions";

/** Types that no module provides, and modules that no reaction uses. */
export async function moduleProblems(reactions: readonly Reaction[], folder: string): Promise<Problem[]> {
  let modules: Map<string, string>;
  try {
    modules = await findModules(folder);
  } catch (error) {
    return [{ severity: "error", source: `file:${folder}`, message: `It cannot be read: ${messageOf(error)}.` }];
  }
  const types = [...keysByType.keys(), ...modules.keys()];
  const problems: Problem[] = [];
  for (const { type } of reactions.filter((reaction) => !types.includes(reaction.type))) {
    const fix = didYouMean(type, types) || ` Write one of ${types.join(", ")}, or put ${type}.mjs in ${folder}.`;
    problems.push({
      severity: "error",
      source: reactionsSource,
      message: `There is no reaction type "${type}".${fix}`,
    });
  }
  for (const [type, file] of modules) {
    const message = keysByType.has(type)
      ? `The built-in type "${type}" hides this module. Rename the file.`
      : `No reaction uses this module. Add {type: ${type}} to the reactions setting.`;
    if (keysByType.has(type) || !reactions.some((reaction) => reaction.type === type)) {
      problems.push({ severity: "warning", source: `file:${file}`, message });
    }
  }
  return problems;
}

/** The modules in use that do not load. A running agent learns that from a notice that fails. */
export async function* loadProblems(reactions: readonly Reaction[], folder: string): AsyncIterable<Problem> {
  // `moduleProblems` tells of a folder that cannot be read.
  for (const [type, file] of await findModules(folder).catch(() => [])) {
    if (keysByType.has(type) || !reactions.some((reaction) => reaction.type === type)) continue;
    const fault = await (await import("./reactions/module.js")).loadFault(folder, type);
    if (fault === undefined) continue;
    const message = `It does not load: ${fault.replace(/\.$/, "")}. Until that is mended, its notices fail.`;
    yield { severity: "error", source: `file:${file}`, message };
  }
}

/** Problems that no result will end, since their checks have moved to stock Agents. */
export function* strandedProblems(entries: Iterable<Entry>, view: DispatchView): Iterable<Problem> {
  const stock = new Set(view.runners().flatMap(({ id, kind }) => (kind === "stock" ? id : [])));
  if (stock.size === 0) return;
  for (const { check, state } of entries) {
    if (check === undefined || state.status === 0 || !stock.has(view.placement(check.digest)?.runner ?? "")) continue;
    const message = `"${nameOf(check)}" has moved to a Datadog Agent, which reports no results, so its problem cannot end. Set max_check_attempts to keep it on Muster runners, or close it with \`muster alerts set\`.`;
    yield { severity: "warning", source: check.source, message };
  }
}

/** What a check asks for that the settings lack. */
export function* checkProblems(
  check: Check,
  reactions: readonly Reaction[],
  hasPassiveKey: boolean,
): Iterable<Problem> {
  const { source } = check;
  if (isPassive(check) && !hasPassiveKey) {
    const message = `The passive check "${nameOf(check)}" can get no result. Set passive_checks.key to open its webhook.`;
    yield { severity: "warning", source, message };
  }
  const names = reactions.map(({ name }) => name);
  for (const name of rulesOf(check).reactions ?? []) {
    if (names.includes(name)) continue;
    const fix = didYouMean(name, names) || " Add it to the reactions setting.";
    yield {
      severity: "warning",
      source,
      message: `"${nameOf(check)}" names the reaction "${name}", which does not exist.${fix}`,
    };
  }
}
