/** The syntax of Nagios's object files. */
import { UserError } from "../../runtime/errors.js";

/** One `define` block. */
export interface Definition {
  readonly type: string;
  readonly file: string;
  /** `<file>:<line>`. */
  readonly place: string;
  /** By the directive's usual name. A custom variable's is in capitals, and starts with `_`. */
  readonly fields: ReadonlyMap<string, string>;
}

interface Include {
  readonly place: string;
  readonly path: string;
  readonly isFolder: boolean;
}

const types = [
  ...["host", "service"].flatMap((kind) =>
    ["", "group", "dependency", "escalation", "extinfo"].map((end) => kind + end),
  ),
  ...["contact", "contactgroup", "command", "timeperiod", "hostgroupescalation"],
];

/** Each older or shorter name of a directive. A name after a dot holds only for that type of object. */
const synonyms = new Map(
  Object.entries({
    host_name: ["host", "hosts", "master_host", "master_host_name"],
    hostgroup_name: ["hostgroup", "hostgroups"],
    hostgroups: ["host.hostgroups", "host.host_groups"],
    servicegroup_name: ["servicegroup", "servicegroups"],
    servicegroups: ["service.servicegroups", "service.service_groups"],
    contactgroups: ["contact.contact_groups"],
    service_description: ["description", "master_description", "master_service_description"],
    dependent_host_name: ["dependent_host"],
    dependent_hostgroup_name: ["dependent_hostgroup", "dependent_hostgroups"],
    dependent_servicegroup_name: ["dependent_servicegroup", "dependent_servicegroups"],
    dependent_service_description: ["dependent_description"],
    execution_failure_criteria: ["execution_failure_options"],
    notification_failure_criteria: ["notification_failure_options"],
    check_interval: ["normal_check_interval"],
    retry_interval: ["retry_check_interval"],
    active_checks_enabled: ["checks_enabled"],
  }).flatMap(([name, others]) => others.map((other) => [other, name])),
);

/** Joins each line that ends in a backslash with the next, and leaves out blank lines and comments. */
export function* meaningfulLines(content: string): Iterable<{ readonly text: string; readonly line: number }> {
  const lines = content.split("\n");
  for (let index = 0; index < lines.length; index++) {
    const line = index + 1;
    let text = "";
    let part = lines[index] ?? "";
    while (/(?<!\\)\\$/.test(part)) {
      text += part.slice(0, -1);
      part = (lines[++index] ?? "").trimStart();
    }
    text = (text + part.replace(/\\\\$/, "\\")).trim();
    if (!/^([#;]|$)/.test(text)) yield { text, line };
  }
}

/** Throws a `UserError` for what Nagios would refuse to read. */
export function* parseObjects(content: string, file: string): Iterable<Definition | Include> {
  let open: (Definition & { readonly fields: Map<string, string> }) | undefined;
  for (const { text: whole, line } of meaningfulLines(content)) {
    const text = (whole.split(/(?<!\\);/, 1)[0] ?? "").replaceAll("\\;", ";").trim();
    const place = `${file}:${line}`;
    const type = /^define\s*([^\s{]*)/.exec(text)?.[1];
    const [, included, path] = /^include_(file|dir)\s*=\s*(.+)$/.exec(text) ?? [];
    if (type !== undefined) {
      if (open !== undefined) throw unclosed(open);
      if (!types.includes(type))
        throw new UserError(`${place}: Nagios has no object of the type "${type}". Remove it.`);
      open = { type, file, place, fields: new Map() };
    } else if (open !== undefined && text === "}") {
      yield open;
      open = undefined;
    } else if (open !== undefined) open.fields.set(...directiveOf(open.type, text));
    else if (path !== undefined) yield { place, path, isFolder: included === "dir" };
    else throw new UserError(`${place}: This line is outside any definition. Put it in one, or start it with "#".`);
  }
  if (open !== undefined) throw unclosed(open);
}

function unclosed({ place, type }: Definition): UserError {
  return new UserError(`${place}: This ${type} is never closed. Put "}" on a line of its own after it.`);
}

function directiveOf(type: string, text: string): [name: string, value: string] {
  const [, name = "", value = ""] = /^(\S+)\s*(.*)$/s.exec(text) ?? [];
  if (name.startsWith("_")) return [name.toUpperCase(), value];
  // In a period, everything before the times names the days, as in `monday -1 may 00:00-00:00`.
  const isDays = type === "timeperiod" && !/^(name|use|register|alias|exclude|timeperiod_name)$/.test(name);
  const times = isDays ? text.search(/\s\d+:\d/) : -1;
  if (times >= 0) return [text.slice(0, times).trim().replace(/\s+/g, " ").toLowerCase(), text.slice(times).trim()];
  return [synonyms.get(`${type}.${name}`) ?? synonyms.get(name) ?? name, value];
}
