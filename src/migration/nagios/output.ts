/** Writes YAML for people to keep: keys in a telling order, short lists on one line, and shared options once. */
import { canonicalJson, isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { toYaml } from "../../integration/yaml-writer.js";
import { groupBy } from "../../runtime/group-by.js";
import type { ImportedCheck } from "./checks.js";
import { slug, UniqueNames } from "./names.js";
import type { CheckFile } from "./targets.js";

const width = 110;
/** The options that say what a check is, and so stay with each instance. */
const ownOptions = ["name", "host_check", "command", "depends_on", "tags"];

/** Instances that come from one Nagios template take the options that most of them share from a YAML anchor. */
export function checkFileText({ target, checks }: CheckFile): string {
  const names = new UniqueNames();
  const anchors = new Map<ImportedCheck, { readonly name: string; readonly options: Mapping }>();
  const sections = [lines(target)];
  for (const [template, users] of groupBy(checks, ({ monitored }) => monitored.object.template?.fields.get("name"))) {
    const options = commonOptions(users.map(({ instance }) => instance));
    if (users.length < 2 || Object.keys(options).length === 0) continue;
    const name = names.take(slug(template ?? "shared"));
    for (const user of users) anchors.set(user, { name, options });
    sections.push([`x-${name}: &${name}`, ...indented(lines(options))]);
  }
  const instances = checks.flatMap((check) => {
    const { name, options = {} } = anchors.get(check) ?? {};
    const isOwn = ([key, value]: [string, Value]): boolean =>
      canonicalJson(value) !== canonicalJson(options[key] ?? null);
    const own = lines(Object.fromEntries(Object.entries(check.instance).filter(isOwn)));
    return asItem(name === undefined ? own : own.toSpliced(1, 0, `<<: *${name}`));
  });
  return textOf([...sections, ["instances:", ...indented(instances)]]);
}

/** Of each option that all instances have, the value that most have, if that is more than one. */
function commonOptions(instances: readonly Mapping[]): Mapping {
  const keys = Object.keys(instances[0] ?? {}).filter(
    (key) => !ownOptions.includes(key) && instances.every((instance) => key in instance),
  );
  const entries = keys.flatMap((key): [string, Value][] => {
    const values = instances.map((instance) => instance[key] as Value);
    const [most = []] = [...groupBy(values, canonicalJson).values()].sort((a, b) => b.length - a.length);
    return most.length > 1 ? [[key, most[0] as Value]] : [];
  });
  return Object.fromEntries(entries);
}

export function hostFileText(hosts: readonly Mapping[]): string {
  return textOf(hosts.map((host) => asItem(lines(host))));
}

export function settingsText(settings: Mapping): string {
  return textOf(Object.entries(settings).map(([key, value]) => lines({ [key]: value })));
}

function textOf(sections: readonly (readonly string[])[]): string {
  return `${sections.map((section) => section.join("\n")).join("\n\n")}\n`;
}

function lines(mapping: Mapping): string[] {
  return Object.entries(mapping).flatMap(([key, value]) => {
    const head = `${scalar(key)}:`;
    if (isMapping(value) && Object.keys(value).length > 0) return [head, ...indented(lines(value))];
    if (!isList(value)) return `${head} ${isMapping(value) ? "{}" : scalar(value)}`;
    const short = `${head} ${inline(value)}`;
    if (short.length <= width && !value.some(isMapping)) return short;
    const itemLines = (item: Value): string[] =>
      isMapping(item) ? lines(item) : [isList(item) ? inline(item) : scalar(item)];
    return [head, ...indented(value.flatMap((item) => asItem(itemLines(item))))];
  });
}

function inline(value: Value): string {
  if (isList(value)) return `[${value.map(inline).join(", ")}]`;
  if (isMapping(value)) {
    return `{ ${Object.entries(value)
      .map(([key, item]) => `${inline(key)}: ${inline(item)}`)
      .join(", ")} }`;
  }
  const written = scalar(value);
  // Between brackets, these characters end plain text.
  const isPlain = !/^["']/.test(written);
  return isPlain && /[,[\]{}?]|^[-:]$|^:/.test(written) ? JSON.stringify(value) : written;
}

/** No value has a line break, since each comes from one line of a Nagios file. */
function scalar(value: Value): string {
  return toYaml(value).trimEnd();
}

function asItem(block: readonly string[]): string[] {
  return block.map((line, index) => `${index === 0 ? "-" : " "} ${line}`);
}

function indented(block: readonly string[]): string[] {
  return block.map((line) => `  ${line}`);
}
