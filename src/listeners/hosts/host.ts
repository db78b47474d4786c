import { runnerSelectorOf } from "../../integration/runner-selector.js";
import { isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { didYouMean } from "../../runtime/suggest.js";

/** A variable's value, then its arguments. */
export type VariableEntry = readonly string[];
export type Variables = ReadonlyMap<string, readonly VariableEntry[]>;

/** What one file says of a host, or what all files say together. */
export interface Host {
  readonly name: string;
  /** What people call it. Empty if it has none. */
  readonly alias: string;
  readonly addresses: readonly string[];
  readonly groups: readonly string[];
  /** The hosts through which it is reached. */
  readonly parents: readonly string[];
  readonly tags: readonly string[];
  readonly templates: readonly string[];
  /** The pool of all its checks. */
  readonly runnerSelector?: string;
  readonly variables: Variables;
  /** By macro name. */
  readonly snmp: ReadonlyMap<string, string>;
}

const hostKeys = [
  "name",
  "alias",
  "address",
  "addresses",
  "groups",
  "parents",
  "tags",
  "templates",
  "runner_selector",
  "variables",
  "snmp",
];
export const snmpMacros = new Map([
  ["version", "SNMP_VERSION"],
  ["port", "SNMP_PORT"],
  ["community", "SNMP_COMMUNITY"],
  ["username", "SNMPV3_USERNAME"],
  ["auth_protocol", "SNMPV3_AUTHPROTOCOL"],
  ["auth_password", "SNMPV3_AUTHPASSWORD"],
  ["priv_protocol", "SNMPV3_PRIVPROTOCOL"],
  ["priv_password", "SNMPV3_PRIVPASSWORD"],
]);

export function addressOf({ name, addresses }: Pick<Host, "name" | "addresses">): string {
  return addresses[0] ?? name;
}

/** What a check file's `ad_identifiers` list to apply to a group's hosts. */
export function groupIdentifier(group: string): string {
  return `hostgroup://${group}`;
}

/** The tags of all its checks, which selectors match on too. */
export function tagsOfHost({ name, groups, tags }: Pick<Host, "name" | "groups" | "tags">): string[] {
  return [`host:${name}`, ...groups.map((group) => `hostgroup:${group}`), ...tags];
}

/** Throws a `UserError` with the cause and the fix. */
export function parseHost(written: Value): Host {
  const fields = fieldsOf(written, "a host", hostKeys);
  const name = fields.name === undefined || fields.name === null ? "" : textOf(fields.name, '"name"').trim();
  if (!/^[^\s\p{Cc}]{1,253}$/u.test(name)) {
    const given = name === "" ? "" : `, not ${JSON.stringify(name.slice(0, 80))}`;
    throw new UserError(`A host needs a "name", without spaces, such as "name: web1"${given}.`);
  }
  const wordsOf = (key: string): string[] =>
    textsOf(fields[key], `"${key}"`)
      .flatMap((text) => text.split(","))
      .map((word) => word.trim())
      .filter((word) => word !== "");
  const runnerSelector = textOf(fields.runner_selector ?? "", '"runner_selector"').trim();
  const { fault } = runnerSelectorOf({ runner_selector: runnerSelector });
  if (fault !== undefined) throw new UserError(fault);
  const snmp = Object.entries(fieldsOf(fields.snmp ?? {}, '"snmp"', [...snmpMacros.keys()]));
  return {
    name,
    alias: textOf(fields.alias ?? "", '"alias"').trim(),
    addresses: [...wordsOf("address"), ...wordsOf("addresses")],
    groups: wordsOf("groups"),
    parents: wordsOf("parents"),
    tags: textsOf(fields.tags, '"tags"'),
    templates: wordsOf("templates"),
    runnerSelector,
    variables: parseVariables(fields.variables ?? {}),
    snmp: new Map(snmp.map(([key, value]) => [snmpMacros.get(key) ?? key, textOf(value, `"snmp.${key}"`)])),
  };
}

/** Each variable is a value, `{value, args}`, or a list of those. */
export function parseVariables(written: Value): Variables {
  if (!isMapping(written)) throw new UserError('"variables" must be a map, such as {DISK: [/, /srv]}.');
  refuseTwins(written);
  const entries = Object.entries(written).map(([name, value]): [string, VariableEntry[]] => {
    if (!/^\w{1,63}$/.test(name))
      throw new UserError(`The variable "${name}" needs a name of up to 63 letters, digits and "_".`);
    const values = value === null ? [] : isList(value) ? value : [value];
    return [name.toUpperCase(), values.map((entry) => entryOf(entry, `the variable ${name}`))];
  });
  return new Map(entries);
}

function entryOf(written: Value, what: string): VariableEntry {
  if (!isMapping(written)) return [textOf(written, `A value of ${what}`)];
  const { value, args } = fieldsOf(written, `a value of ${what}`, ["value", "args"]);
  const rest = textsOf(args, `"args" of ${what}`);
  if (rest.length > 4)
    throw new UserError(`"args" of ${what} has ${rest.length} items, but a variable takes at most 4.`);
  return [textOf(value ?? "", `"value" of ${what}`), ...rest];
}

/** Later files add to earlier ones. Where only one value can count, the earliest does. */
export function mergeHosts(parts: readonly [Host, ...Host[]]): Host {
  const all = (pick: (host: Host) => readonly string[]): string[] => [...new Set(parts.flatMap(pick))];
  const variables = new Map<string, Map<string, VariableEntry>>();
  for (const [name, entries] of parts.flatMap((host) => [...host.variables])) {
    const byValue = variables.get(name) ?? new Map<string, VariableEntry>();
    for (const entry of entries) if (!byValue.has(entry[0] ?? "")) byValue.set(entry[0] ?? "", entry);
    variables.set(name, byValue);
  }
  return {
    name: parts[0].name,
    alias: parts.find(({ alias }) => alias !== "")?.alias ?? "",
    addresses: all((host) => host.addresses),
    groups: all((host) => host.groups),
    parents: all((host) => host.parents),
    tags: all((host) => host.tags),
    templates: all((host) => host.templates),
    runnerSelector: all(({ runnerSelector }) => (runnerSelector ? [runnerSelector] : [])).join(","),
    variables: new Map([...variables].map(([name, byValue]) => [name, [...byValue.values()]])),
    snmp: new Map(parts.toReversed().flatMap((host) => [...host.snmp])),
  };
}

/** Keys count in any letter case. */
function fieldsOf(written: Value, what: string, known: readonly string[]): Mapping {
  if (!isMapping(written)) throw new UserError(`Write ${what} as a map with the keys ${known.join(", ")}.`);
  refuseTwins(written);
  const entries = Object.entries(written).map(([key, value]) => [key.toLowerCase(), value] as const);
  const [stray] = entries.find(([key]) => !known.includes(key)) ?? [];
  if (stray === undefined) return Object.fromEntries(entries);
  const hint = didYouMean(stray, known) || ` The keys are ${known.join(", ")}.`;
  throw new UserError(`"${stray}" is not a key of ${what}.${hint}`);
}

function refuseTwins(written: Mapping): void {
  const seen = new Map<string, string>();
  for (const key of Object.keys(written)) {
    const twin = seen.get(key.toLowerCase());
    if (twin !== undefined) throw new UserError(`"${twin}" and "${key}" are one key, in two letter cases. Merge them.`);
    seen.set(key.toLowerCase(), key);
  }
}

function textOf(written: Value, what: string): string {
  if (typeof written === "boolean") throw new UserError(`${what} is not text. Put it in quotes.`);
  if (typeof written !== "object") return String(written);
  if (written === null)
    throw new UserError(`${what} has no value. Write one, or remove it. The text "null", "~" or "#..." needs quotes.`);
  throw new UserError(`${what} is a ${isList(written) ? "list" : "map"}. Write one value, in quotes if this is text.`);
}

function textsOf(written: Value | undefined, what: string): string[] {
  if (written === undefined || written === null) return [];
  return (isList(written) ? written : [written]).map((item) => textOf(item, `An item of ${what}`));
}
