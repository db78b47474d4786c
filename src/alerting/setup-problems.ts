// Finds mistakes in how alerting is set up, for `muster alerts` and `muster validate`.

import type { Check } from "../integration/check.js";
import { isPassive } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { formatDuration } from "../runtime/duration.js";
import { messageOf } from "../runtime/errors.js";
import { didYouMean } from "../runtime/suggest.js";
import { Dependencies } from "./dependencies.js";
import type { HandlerSetup } from "./event-handlers.js";
import { HostChecks } from "./hosts.js";
import { findModules, loadFault } from "./reactions/module.js";
import { keysByType, type Reaction, replaceableTypes } from "./reactions/spec.js";
import { reactionsOpenTo, reactionsToChoose } from "./routing/routing.js";
import type { AlertTags } from "./routing/tags.js";
import { rulesOf } from "./rules.js";
import { readyEndpointsName } from "./scan/ready-endpoints.js";
import { nameOf } from "./subject.js";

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
    const message = `There is no reaction type "${type}".${fix}`;
    problems.push({ severity: "error", source: reactionsSource, message });
  }
  for (const [type, file] of modules) {
    const source = `file:${file}`;
    if (keysByType.has(type) && !replaceableTypes.includes(type)) {
      problems.push({
        severity: "warning",
        source,
        message: `The built-in type "${type}" hides this module. Rename the file.`,
      });
    } else if (!reactions.some((reaction) => reaction.type === type)) {
      const message = `No reaction uses this module. Add {type: ${type}} to the reactions setting.`;
      problems.push({ severity: "warning", source, message });
    }
  }
  return problems;
}

/** The modules in use that do not load. A running agent learns that from a notice that fails. */
export async function* loadProblems(reactions: readonly Reaction[], folder: string): AsyncIterable<Problem> {
  // `moduleProblems` tells of a folder that cannot be read.
  for (const [type, file] of await findModules(folder).catch(() => [])) {
    if (!reactions.some((reaction) => reaction.isModule && reaction.type === type)) continue;
    const fault = await loadFault(folder, type);
    if (fault === undefined) continue;
    const message = `It does not load: ${fault.replace(/\.$/, "")}. Until that is mended, its notices fail.`;
    yield { severity: "error", source: `file:${file}`, message };
  }
}

/** What the settings allow a check. */
export interface AlertSetup {
  readonly reactions: readonly Reaction[];
  readonly tags: AlertTags;
  readonly eventHandlers: HandlerSetup;
  readonly hasPassiveKey: boolean;
  readonly tenantRemindMs: number;
}

/** What a cluster agent would say of these checks' alerting options. `templates` are those that gave no check. */
export function offlineProblems(checks: readonly Check[], templates: readonly Check[], setup: AlertSetup): Problem[] {
  const dependencies = new Dependencies(() => checks);
  dependencies.update([], checks);
  const hostChecks = new HostChecks();
  hostChecks.update([], checks);
  const unresolved = [...templates.map(nameOf), readyEndpointsName];
  const mayCome = (name: string): boolean =>
    name.includes("%%") || unresolved.some((other) => other === name || other.includes("%%"));
  const names = new Set(checks.map(nameOf));
  // Where a template's master must be depends on the service, so any check of that name will do.
  const ofTemplates = templates.flatMap((template) =>
    rulesOf(template).dependencies.flatMap(({ name }): Problem[] => {
      const message = `"${nameOf(template)}" depends on "${name}", which matches no check. Write the master's instance name.`;
      return names.has(name) || mayCome(name) ? [] : [{ severity: "error", source: template.source, message }];
    }),
  );
  return [
    ...[...checks, ...templates].flatMap((check) => [...checkProblems(check, setup)]),
    ...dependencies.problems(mayCome),
    ...hostChecks.problems(),
    ...ofTemplates,
  ];
}

/** What a check asks for that the settings lack. */
export function* checkProblems(
  check: Check,
  { reactions, tags, eventHandlers, hasPassiveKey, tenantRemindMs }: AlertSetup,
): Iterable<Problem> {
  const { source } = check;
  const who = `"${nameOf(check)}"`;
  const rules = rulesOf(check);
  if (isPassive(check) && !hasPassiveKey) {
    const message = `The passive check ${who} can get no result. Set passive_checks.key to open its webhook.`;
    yield { severity: "warning", source, message };
  }
  const handler = rules.eventHandler?.name;
  if (handler !== undefined && check.tenant !== "") {
    const message = `${who} is a tenant's check, and only an operator's may have an event_handler, so it is never run. Move the check to a file.`;
    yield { severity: "error", source, message };
  } else if (handler !== undefined && !eventHandlers.commands.has(handler) && !handler.includes("%")) {
    const fix = didYouMean(handler, [...eventHandlers.commands.keys()]) || " Add it to the setting event_handlers.";
    yield {
      severity: "error",
      source,
      message: `${who} names the event handler "${handler}", which does not exist.${fix}`,
    };
  }
  if (check.tenant !== "" && rules.remindMs && rules.remindMs < tenantRemindMs) {
    const message = `${who} gets a reminder only every ${formatDuration(tenantRemindMs)}. Raise its notification_interval, or lower the setting annotations.min_notification_interval.`;
    yield { severity: "warning", source, message };
  }
  const names = reactionsToChoose(check, tags.of(check), reactions).map(({ name }) => name);
  const otherwise = reactions.some(({ match }) => match)
    ? "its tags decide who hears of it"
    : "every reaction hears of it";
  // A template's variable may yet give a name.
  const missing = rules.reactions?.filter((name) => !names.includes(name) && !name.includes("%%")) ?? [];
  const effect = missing.length === rules.reactions?.length && names.length > 0 ? ` Until then, ${otherwise}.` : "";
  for (const name of missing) {
    if (reactionsOpenTo(check, reactions).some((reaction) => reaction.name === name)) {
      // Only a warning, since `muster validate` may not have been given the Namespace with its labels.
      const message = `${who} names the reaction "${name}", which its tags are not routed to. It may name ${names.join(", ")}.`;
      yield { severity: "warning", source, message: message + effect };
      continue;
    }
    const fault = reactions.some((reaction) => reaction.name === name)
      ? 'which does not hear of annotations. An operator can give it "tenants: true".'
      : `which does not exist.${didYouMean(name, names) || " Add it to the reactions setting."}`;
    yield { severity: "error", source, message: `${who} names the reaction "${name}", ${fault}${effect}` };
  }
}
