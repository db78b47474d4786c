import { groupBy } from "../../runtime/group-by.js";
import type { Notes } from "./notes.js";
import type { Definition } from "./syntax.js";

/** A definition with what it inherits. A directive that is `null` has the empty value, and so still counts as set. */
export interface NagiosObject extends Definition {
  /** The first template that it uses. */
  readonly template: NagiosObject | undefined;
}

const notInherited = ["name", "use", "register"];
/** The lists to which a value that starts with `+` adds. */
const additive = /(members|parents|groups|contacts|host_name|group_name|_commands|dependent_service_description)$/;
const maxDepth = 100;

/** The registered objects, by type and in the order of their files. */
export function resolveInheritance(definitions: readonly Definition[], notCarried: Notes): Map<string, NagiosObject[]> {
  const templates = new Map<string, Definition>();
  for (const definition of definitions) {
    const key = `${definition.type} ${definition.fields.get("name")}`;
    if (definition.fields.has("name") && !templates.has(key)) templates.set(key, definition);
  }
  const resolved = new Map<Definition, NagiosObject>();

  function inherit(definition: Definition, path: readonly Definition[]): NagiosObject {
    const known = resolved.get(definition);
    if (known !== undefined) return known;
    const fields = new Map(definition.fields);
    let first: NagiosObject | undefined;
    for (const name of itemsOf(fields.get("use"))) {
      const template = templates.get(`${definition.type} ${name}`);
      if (template === undefined || path.includes(template) || path.length > maxDepth) {
        const fault = template === undefined ? "does not exist" : "uses itself, or is nested too deep";
        notCarried.add(definition.place, `The ${definition.type} template "${name}" ${fault}, so it gives nothing.`);
        continue;
      }
      const inherited = inherit(template, [...path, template]);
      first ??= finished(inherited);
      for (const [key, value] of inherited.fields) {
        const own = fields.get(key);
        if (notInherited.includes(key)) continue;
        // A template's check_command that starts with `!` overrides the object's own.
        if (own === undefined || (key === "check_command" && value.startsWith("!"))) fields.set(key, value);
        else if (own.startsWith("+") && additive.test(key) && value !== "null")
          fields.set(key, `${value},${own.slice(1)}`);
      }
    }
    const object = { ...definition, fields, template: first };
    resolved.set(definition, object);
    return object;
  }

  const registered = definitions.filter(({ fields }) => Number.parseInt(fields.get("register") ?? "1", 10) > 0);
  return groupBy(
    registered.map((definition) => finished(inherit(definition, [definition]))),
    ({ type }) => type,
  );
}

/** Takes out the marks that only inheritance reads. An escalation's `+` stays, since it adds to its check's contacts. */
function finished(object: NagiosObject): NagiosObject {
  const clean = (key: string, value: string): string => {
    if (value === "null") return "";
    if (key === "check_command") return value.replace(/^!/, "");
    const keepsPlus = object.type.endsWith("escalation") && key.startsWith("contact");
    return additive.test(key) && !keepsPlus ? value.replace(/^\+/, "") : value;
  };
  return { ...object, fields: new Map(Array.from(object.fields, ([key, value]) => [key, clean(key, value)])) };
}

/** The items of a list with commas. */
export function itemsOf(list = ""): string[] {
  return list
    .split(",")
    .map((item) => item.trim())
    .filter((item) => item !== "");
}

/** Nagios reads as much of a number as it can, so `5m` is 5. */
export function numberIn({ fields }: Definition, key: string, fallback: number): number {
  const number = Number.parseFloat(fields.get(key) ?? "");
  return Number.isFinite(number) ? number : fallback;
}

export function isOn(object: Definition, key: string, fallback = true): boolean {
  return numberIn(object, key, Number(fallback)) > 0;
}
