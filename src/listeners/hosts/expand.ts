import { instanceName } from "../../integration/check.js";
import { withRunnerSelector } from "../../integration/runner-selector.js";
import { isList, type Mapping, mapStrings } from "../../integration/value.js";
import { argumentMacro, expandMacros, type MacroValues } from "../../nagios/macros.js";
import { UserError } from "../../runtime/errors.js";
import { type Host, snmpMacros, type VariableEntry, type Variables } from "./host.js";

const snmpDefaults = new Map([
  ...[...snmpMacros.values()].map((name) => [name, ""] as const),
  ["SNMP_VERSION", "2c"],
  ["SNMP_PORT", "161"],
]);

/** Fills in a host's macros and variables. With `multiple: NAME`, there is one instance for each of the host's values. */
export function expandForHost(host: Host, globals: Variables, { multiple, ...written }: Mapping): Mapping[] {
  const instance = withRunnerSelector(written, host.runnerSelector ?? "");
  if (multiple === undefined || multiple === null) return [fill(host, globals, instance)];
  const name = typeof multiple === "string" ? /^%?(\w+)%?$/.exec(multiple)?.[1]?.toUpperCase() : undefined;
  if (name === undefined) throw new UserError('The option "multiple" must name a variable, as in "multiple: DISK".');
  return (host.variables.get(name) ?? []).map((entry) => {
    const filled = fill({ ...host, variables: new Map([...host.variables, [name, [entry]]]) }, globals, instance);
    return { ...filled, name: `${instanceName(filled) || name}: ${entry[0]}` };
  });
}

function fill(host: Host, globals: Variables, instance: Mapping): Mapping {
  const variable = (name: string, argument: number, textBefore: string): string | undefined => {
    const entries = [host.variables.get(name)?.[0], globals.get(name)?.[0]];
    if (entries.every((entry) => entry === undefined) && isUrlEscape(name, textBefore)) return undefined;
    return entries.map((entry?: VariableEntry) => entry?.[argument]).find((text) => text !== undefined) ?? "";
  };
  const own: MacroValues = { macro: (name) => hostMacro(host, name), variable };
  const { args: writtenArgs, ...rest } = instance;
  const args = isList(writtenArgs) ? writtenArgs.map((arg) => expandMacros(String(arg), own)) : [];

  let argsUsed = false;
  const macro = (name: string): string | undefined => {
    const arg = argumentMacro(name, args);
    argsUsed ||= arg !== undefined;
    return arg ?? own.macro(name);
  };
  const filled = mapStrings(rest, (text) => expandMacros(text, { macro, variable })) as Mapping;
  // Arguments that no macro took are the check's own, as for NRPE.
  if (argsUsed || writtenArgs === undefined) return filled;
  return { ...filled, args: mapStrings(writtenArgs, (text) => expandMacros(text, own)) };
}

/** In `a%20%C3%A9` and `%AC50%20`, the text between two percent signs looks like a variable's name. */
function isUrlEscape(name: string, textBefore: string): boolean {
  if (/^(\d[\dA-F]|[A-F][\dA-F]$)/.test(name)) return true;
  // The last byte of a character in UTF-8, with plain text behind it.
  return /^[AB][\dA-F]/.test(name) && /^%[89A-F][\dA-F]$/i.test(textBefore.slice(-3));
}

function hostMacro({ name: hostName, alias, addresses, snmp }: Host, name: string): string | undefined {
  const [main = hostName, ...others] = addresses;
  if (name === "HOSTNAME") return hostName;
  if (name === "HOSTALIAS") return alias || hostName;
  if (name === "HOSTADDRESS") return main;
  if (name === "ADDRESSES") return others.join(",");
  if (/^ADDRESS[1-9]\d*$/.test(name)) return others[Number(name.slice("ADDRESS".length)) - 1] ?? main;
  return snmp.get(name) ?? snmpDefaults.get(name);
}
