/** Lists of names, as in `host_name web1,web2` and `hostgroup_name *,!test`, and the groups that are made of them. */
import { itemsOf, type NagiosObject } from "./inheritance.js";
import type { Notes } from "./notes.js";

export interface Picked {
  readonly included: readonly string[];
  /** Those that follow a `!`. */
  readonly excluded: readonly string[];
}

/** The objects of one type, by name. */
export type Named = ReadonlyMap<string, NagiosObject>;
/** The names of each group's members. */
export type Groups = ReadonlyMap<string, ReadonlySet<string>>;

export class Lists {
  readonly #notCarried: Notes;
  /** The items that are regular expressions. Undefined unless `use_regexp_matching` is on. */
  readonly #patternSign: RegExp | undefined;

  constructor(main: ReadonlyMap<string, string>, notCarried: Notes) {
    this.#notCarried = notCarried;
    const always = main.get("use_true_regexp_matching") === "1";
    this.#patternSign = main.get("use_regexp_matching") !== "1" ? undefined : always ? /^/ : /[*?+]|\\\./;
  }

  /** Of two objects with one name, the first counts. */
  byName(objects: readonly NagiosObject[] = [], key: string): Map<string, NagiosObject> {
    const named = new Map<string, NagiosObject>();
    for (const object of objects) {
      const name = object.fields.get(key) ?? "";
      if (name !== "" && !named.has(name)) named.set(name, object);
      else this.#notCarried.add(object.place, `A ${object.type} is left out, as its ${key} is missing or taken.`);
    }
    return named;
  }

  /** Reads the list under `key`. With `what`, it notes each name that is not among the `known`. */
  pick(object: NagiosObject, key: string, known: ReadonlyMap<string, unknown>, what?: string): Picked {
    const [included, excluded]: [string[][], string[][]] = [[], []];
    for (const item of itemsOf(object.fields.get(key)?.replace(/^\+/, ""))) {
      const name = item.replace(/^!/, "");
      const found = this.matches(name, known);
      if (found.length === 0 && name !== "*" && what !== undefined) {
        this.#notCarried.add(object.place, `There is no ${what} "${name}".`);
      }
      (name === item ? included : excluded).push(found);
    }
    return { included: [...new Set(included.flat())], excluded: excluded.flat() };
  }

  matches(name: string, known: ReadonlyMap<string, unknown>): string[] {
    if (name === "*") return [...known.keys()];
    if (!this.#patternSign?.test(name)) return known.has(name) ? [name] : [];
    try {
      const pattern = new RegExp(name.replace(/\[:(\w+):]/g, (all, kind) => posixClasses.get(kind) ?? all));
      return [...known.keys()].filter((each) => pattern.test(each));
    } catch {
      return [];
    }
  }

  /**
   * Works out the members of host or contact groups: those that a group lists, those that name the group, and those of
   * its subgroups, less those that it excludes.
   */
  groups(type: "host" | "contact", groups: Named, members: Named): Groups {
    const what = `${type} group`;
    const own = new Map(Array.from(groups, ([name, group]) => [name, this.pick(group, "members", members, type)]));
    const direct = new Map(Array.from(own, ([name, { included }]) => [name, new Set(included)]));
    for (const [name, member] of members) {
      for (const group of remaining(this.pick(member, `${type}groups`, groups, what))) direct.get(group)?.add(name);
    }
    const subgroupsOf = (group: NagiosObject): string[] =>
      remaining(this.pick(group, `${type}group_members`, groups, what));
    return withSubgroups(groups, subgroupsOf, direct, (name) => own.get(name)?.excluded ?? []);
  }

  /** The members that two lists give together, one of names and one of groups. An exclusion in either holds for both. */
  members(names: Picked, groupNames: Picked, groups: Groups): string[] {
    const within = (picked: readonly string[]): string[] => picked.flatMap((name) => [...(groups.get(name) ?? [])]);
    return remaining({
      included: [...names.included, ...within(groupNames.included)],
      excluded: [...names.excluded, ...within(groupNames.excluded)],
    });
  }
}

const posixClasses = new Map(
  Object.entries({ alpha: "A-Za-z", digit: "0-9", alnum: "A-Za-z0-9", lower: "a-z", upper: "A-Z", space: "\\s" }),
);

export function remaining({ included, excluded }: Picked): string[] {
  const unwanted = new Set(excluded);
  return [...new Set(included)].filter((name) => !unwanted.has(name));
}

/** Adds to each group's `direct` members those of its subgroups. */
export function withSubgroups<T>(
  groups: Named,
  subgroupsOf: (group: NagiosObject) => readonly string[],
  direct: ReadonlyMap<string, ReadonlySet<T>>,
  excludedFrom: (name: string) => readonly T[] = () => [],
): Map<string, Set<T>> {
  const all = new Map<string, Set<T>>();
  const visit = (name: string): Set<T> => {
    const known = all.get(name);
    if (known !== undefined) return known;
    const members = new Set(direct.get(name));
    // It is known before its subgroups are visited, so that a cycle ends.
    all.set(name, members);
    for (const subgroup of subgroupsOf(groups.get(name) as NagiosObject)) {
      for (const member of visit(subgroup)) members.add(member);
    }
    for (const member of excludedFrom(name)) members.delete(member);
    return members;
  };
  for (const name of groups.keys()) visit(name);
  return all;
}
