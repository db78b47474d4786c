/** Which annotation keys mean something, and what the others were meant to be. */
import { closest } from "../../runtime/suggest.js";
import type { Annotations, Fault } from "./fault.js";

export const adPrefix = "ad.datadoghq.com/";
export const legacyPrefix = "service-discovery.datadoghq.com/";

/** The keys that one kind of object takes. */
export interface KeyScope {
  /** The identifiers that checks are written under. */
  readonly ids: readonly string[];
  /** Other whole keys, without the prefix. */
  readonly others: readonly string[];
  /** The cause and the fix for an identifier that is not one of `ids`. */
  unknownId(id: string): Pick<Fault, "severity" | "reason">;
}

export interface KeyFault extends Fault {
  /** The identifier whose checks this key was meant to define, and does not. */
  readonly breaks?: string | undefined;
}

const definingSuffixes = ["checks", "check_names", "init_configs", "instances"];
const suffixes = [...definingSuffixes, "logs", "ignore_autodiscovery_tags", "check_tag_cardinality"];
const definingEnd = /[./](checks|check_names|init_configs|instances)$/;
const flagEnd = /[./](ignore_autodiscovery_tags|(metrics_|logs_)?exclude)$/;
const maxFaults = 20;

/** Go's spellings of true. */
export function isTrue(text: string | undefined): boolean {
  return text !== undefined && /^(1|t|T|true|True|TRUE)$/.test(text);
}

/** Whether a key is autodiscovery's, or a slip for one. */
export function isAdKey(key: string): boolean {
  if (key.startsWith(adPrefix) || key.startsWith(legacyPrefix)) return true;
  if (!definingEnd.test(key)) return false;
  return /datadog/i.test(key) || closest(key.slice(0, key.indexOf("/") + 1), [adPrefix]) !== undefined;
}

export function checkKeys(annotations: Annotations, scope: KeyScope): KeyFault[] {
  const faults: KeyFault[] = [];
  for (const key of Object.keys(annotations)) {
    const fault = faults.length < maxFaults && isAdKey(key) ? checkKey(annotations, key, scope) : undefined;
    if (fault !== undefined) faults.push(fault);
  }
  return faults;
}

function checkKey(annotations: Annotations, key: string, scope: KeyScope): KeyFault | undefined {
  const name = key.slice(key.indexOf("/") + 1);
  const prefix = key.slice(0, -name.length);
  const dot = name.lastIndexOf(".");
  const [id, suffix] = [name.slice(0, Math.max(dot, 0)), name.slice(dot + 1)];
  const isLegacy = prefix === legacyPrefix && suffix !== "checks";
  const isCheckKey = scope.ids.includes(id) && suffixes.includes(suffix);
  if ((prefix === adPrefix && (isCheckKey || scope.others.includes(name))) || (isLegacy && isCheckKey)) {
    if (!flagEnd.test(key) || /^([10tfTF]|true|True|TRUE|false|False|FALSE)$/.test(annotations[key] ?? "")) return;
    return { severity: "warning", key, reason: 'This value counts as false. Write "true" or "false".' };
  }

  const meantSuffix = closest(suffix, suffixes);
  const other = meantSuffix === suffix ? undefined : closest(name, scope.others);
  if (other !== undefined) {
    return { severity: "warning", key, reason: `This key has no effect. Did you mean ${adPrefix}${other}?` };
  }
  if (meantSuffix === undefined) {
    const severity = annotations[key]?.includes('"instances"') && !definesChecks(annotations, id) ? "error" : "warning";
    const example = `${adPrefix}${scope.ids.includes(id) ? id : scope.ids[0]}.checks`;
    return { severity, key, reason: `This key has no effect here. Checks are written in ${example}.` };
  }

  const meantId = scope.ids.includes(id) ? id : closest(id, scope.ids);
  const lost = definingSuffixes.includes(meantSuffix) && !definesChecks(annotations, meantId ?? id);
  const meant = ` Did you mean ${isLegacy ? prefix : adPrefix}${meantId}.${meantSuffix}?`;
  const breaks = lost ? meantId : undefined;
  if (meantId === id) {
    return { severity: lost ? "error" : "warning", key, reason: `This key has no effect.${meant}`, breaks };
  }
  const { severity, reason } = scope.unknownId(id);
  // Datadog checks no identifier under the legacy prefix.
  return { severity: isLegacy ? "warning" : severity, key, reason: meantId ? reason + meant : reason, breaks };
}

function definesChecks(annotations: Annotations, id: string): boolean {
  const winners = [`${adPrefix}${id}.checks`, `${adPrefix}${id}.check_names`, `${legacyPrefix}${id}.check_names`];
  return winners.some((key) => annotations[key] !== undefined);
}
