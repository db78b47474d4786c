import { isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { readProxy } from "../../transport/connect.js";
import {
  type Cause,
  durationReader,
  numberReader,
  readBoolean,
  readCause,
  readKey,
  readList,
  readMapping,
  readRepeat,
  readText,
  refuse,
  within,
} from "../read.js";
import { markMacros } from "../state-macros.js";
import { checkEmailOptions, emailKeys } from "./email-options.js";
import { type RoutingOptions, readRoutingOptions, routingKeys } from "./routing-options.js";

/** One item of the `reactions` setting. */
export interface Reaction extends RoutingOptions {
  readonly name: string;
  /** A built-in type, or the name of a module. */
  readonly type: string;
  readonly isModule: boolean;
  readonly callOn: readonly Cause[];
  readonly trigger: number;
  readonly frequencyMs: number;
  readonly remindMs: number;
  readonly timeoutMs: number;
  readonly retryForMs: number;
  /** Its destination keeps alerts firing by itself: it gets no reminders, and hears at once of every end. */
  readonly mirrors: boolean;
  /** It gets `silence_start` and `silence_end`. */
  readonly hearsSilences: boolean;
  /** Whether it hears of checks from annotations. */
  readonly hearsTenants: boolean;
  /** The options that are particular to its type, such as `url`. Secrets are still `ENC[...]` handles. */
  readonly options: Mapping;
}

const commonKeys = [
  "type",
  "name",
  "call_on",
  "trigger",
  "frequency",
  "notification_interval",
  "timeout",
  "retry_for",
  ...routingKeys,
];
const everyCause: readonly Cause[] = [0, 1, 2, 3, "flapping", "unreachable"];
const httpKeys = ["url", "headers", "ca_file", "proxy", "tenants"];

export const keysByType: ReadonlyMap<string, readonly string[]> = new Map([
  ["webhook", httpKeys],
  ["slack", httpKeys],
  ["alertmanager", [...httpKeys, "labels"]],
  ["pagerduty", [...httpKeys, "routing_key"]],
  ["email", emailKeys],
  ["command", ["command", "env", "macros", "tenants"]],
]);

/** People write their own modules under these names, so such a module takes the place of the built-in type. */
export const replaceableTypes: readonly string[] = ["email", "pagerduty"];

export const pagerDutyUrl = "https://events.pagerduty.com/v2/enqueue";

export const maxReactions = 100;

type HasModule = (type: string) => boolean;

/** Throws a `UserError` that quotes no value that may be a secret. */
export function readReactions(value: Value, hasModule: HasModule = () => false): Reaction[] {
  if (!isList(value)) throw new UserError("write a list, such as [{type: webhook, url: ...}]");
  const seen = new Map<string, number>();
  const reactions = readList(value, maxReactions, (item) => readReaction(item, seen, hasModule));
  const twin = reactions.find(({ name }, index) => reactions.findIndex((other) => other.name === name) < index);
  if (twin !== undefined) throw new UserError(`two reactions are named "${twin.name}". Rename one.`);
  return reactions;
}

/** Muster's own keys count in any letter case. A module's options stay as they are written. */
export function withKnownKeys(reaction: Mapping): Record<string, Value> {
  const entries = Object.entries(reaction);
  const type = entries.find(([key]) => key.toLowerCase() === "type")?.[1];
  const known = [...commonKeys, ...(keysByType.get(String(type).toLowerCase()) ?? [])];
  const spelt = (key: string): string => {
    const lower = key.toLowerCase();
    return known.includes(lower) && !Object.hasOwn(reaction, lower) ? lower : key;
  };
  return Object.fromEntries(entries.map(([key, value]) => [spelt(key), value]));
}

/** `unnamed` counts the reactions of each type that have no name so far. */
function readReaction(given: Value, unnamed: Map<string, number>, hasModule: HasModule): Reaction {
  if (!isMapping(given)) throw new UserError("Write a map, such as {type: webhook, url: ...}.");
  const item = withKnownKeys(given);
  const written = readKey(item, "type", readName);
  if (written === undefined)
    throw new UserError(`It has no \`type\`. Write one of ${[...keysByType.keys()].join(", ")}.`);
  const lower = written.toLowerCase();
  const keys = replaceableTypes.includes(lower) && hasModule(written) ? undefined : keysByType.get(lower);
  const type = keys === undefined ? written : lower;
  if (keys !== undefined) readMapping(item, [...commonKeys, ...keys]);
  const options = Object.fromEntries(Object.entries(item).filter(([key]) => !commonKeys.includes(key)));
  const isRemote = keys?.includes("url") ?? false;
  if (keys !== undefined) checkOptions(type, options);
  if (type === "command" && readKey(item, "macros", readBoolean)) {
    options.command = (options.command as readonly Value[]).map((word) => markMacros(String(word)));
  }

  let name = readKey(item, "name", readName);
  if (name === undefined) {
    const ordinal = (unnamed.get(type) ?? 0) + 1;
    unnamed.set(type, ordinal);
    name = ordinal === 1 ? type : `${type}-${ordinal}`;
  }
  const callOn = readKey(item, "call_on", (states) => readList(states, 10, readCause)) ?? everyCause;
  if (callOn.length === 0) throw new UserError("call_on: It is empty. Name a state, or remove the reaction.");
  return {
    name,
    type,
    isModule: keys === undefined,
    ...readRoutingOptions(item, type),
    callOn,
    trigger: readKey(item, "trigger", numberReader(0, 1_000_000, "whole")) ?? 1,
    frequencyMs: readKey(item, "frequency", durationReader(0)) ?? 0,
    remindMs: readKey(item, "notification_interval", readRepeat) ?? 0,
    timeoutMs: readKey(item, "timeout", durationReader(0.1)) ?? (keys?.includes("headers") ? 10_000 : 30_000),
    retryForMs: readKey(item, "retry_for", durationReader(0)) ?? (isRemote ? 86_400_000 : 3_600_000),
    mirrors: keys !== undefined && (type === "alertmanager" || type === "pagerduty"),
    hearsSilences: keys !== undefined && type === "pagerduty",
    // A tenant chooses when its check fails, and with what name and tags, so by default it cannot set off a command.
    // A module's `tenants` is an option of its own, which Muster does not read.
    hearsTenants: (keys && readKey(item, "tenants", readBoolean)) ?? type !== "command",
    options,
  };
}

function readName(value: Value): string {
  const name = readText(value);
  if (/^[\p{L}\p{N}_][\p{L}\p{N}_. -]{0,62}$/u.test(name)) return name;
  throw new UserError("Write at most 63 letters, digits, spaces, dots, dashes and underscores.");
}

export function readUrl(value: Value | undefined): URL {
  const url = typeof value === "string" && URL.canParse(value.trim()) ? new URL(value.trim()) : undefined;
  if (url?.protocol === "http:" || url?.protocol === "https:") return url;
  throw new UserError("url: Write an address that starts with http:// or https://.");
}

/** A map whose values are text, numbers or booleans, with all of them as text. */
export function readTextMap(options: Mapping, key: string): Record<string, string> {
  const map = options[key] ?? {};
  if (!isMapping(map) || Object.values(map).some((value) => typeof value === "object")) {
    throw new UserError(`${key}: Write a map of names to text.`);
  }
  return Object.fromEntries(Object.entries(map).map(([name, value]) => [name, String(value)]));
}

function checkOptions(type: string, options: Mapping): void {
  if (type === "command") checkCommandOptions(options);
  else if (type === "email") checkEmailOptions(options);
  else if (type === "pagerduty") checkPagerDutyOptions(options);
  else checkHttpOptions(options);
}

function checkPagerDutyOptions({ routing_key, ...options }: Mapping): void {
  if (typeof routing_key !== "string" || routing_key.trim() === "") {
    throw new UserError("routing_key: Write the integration key of an Events API v2 integration.");
  }
  checkHttpOptions({ ...options, url: options.url ?? pagerDutyUrl });
}

function checkHttpOptions(options: Mapping): void {
  if (!String(options.url).includes("ENC[")) readUrl(options.url);
  readKey(options, "ca_file", readText);
  const proxy = readKey(options, "proxy", readText) ?? "";
  if (!proxy.includes("ENC[")) readProxy("proxy", proxy);
  checkNames(options, "headers", /^[\w!#$%&'*+.^`|~-]+$/);
  checkNames(options, "labels", /^[a-z_]\w*$/i);
}

function checkCommandOptions(options: Mapping): void {
  const { command } = options;
  if (!isList(command) || !command[0] || command.some((word) => typeof word === "object")) {
    throw new UserError("command: Write a list of the program and its arguments. No shell reads it.");
  }
  checkNames(options, "env", /^[^=\0]+$/);
}

function checkNames(options: Mapping, key: string, pattern: RegExp): void {
  const bad = Object.keys(readTextMap(options, key)).find((name) => !pattern.test(name));
  if (bad !== undefined) within(key, () => refuse(bad.slice(0, 20), "a name of letters, digits and underscores"));
}
