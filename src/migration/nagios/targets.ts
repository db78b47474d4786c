/** Merges the checks that several hosts share, and chooses how each check file names its hosts. */
import { serviceIdOf } from "../../integration/origin.js";
import { canonicalJson, type Mapping } from "../../integration/value.js";
import { groupIdentifier } from "../../listeners/hosts/host.js";
import { groupBy } from "../../runtime/group-by.js";
import type { ImportedCheck } from "./checks.js";
import type { ImportedHost, ImportedHosts } from "./hosts.js";
import { itemsOf } from "./inheritance.js";
import { slug, UniqueNames } from "./names.js";
import type { Site } from "./site.js";

export interface CheckFile {
  /** Under `conf.d`. */
  readonly path: string;
  /** Its `ad_identifiers` or its `selector`. */
  readonly target: Mapping;
  /** One for each instance. */
  readonly checks: ImportedCheck[];
}

interface Target {
  /** What to call its file. */
  readonly label: string;
  readonly keys: Mapping;
}

/** A selector that had to leave out more hosts than this would be harder to read than a template that they list. */
const maxLeftOut = 10;
const selectorWord = /^[^\s,()=!<>&|"'{}[\]]+$/;

/** It adds to the hosts' `templates`. */
export function checkFilesOf(site: Site, hosts: ImportedHosts, checks: readonly ImportedCheck[]): CheckFile[] {
  const targets = new Targets(site, hosts);
  const files = new Map<string, CheckFile>();
  const paths = new UniqueNames();
  // Host checks stay with the template that they came from, even where two templates give the same check.
  const keyOf = ({ type, instance, monitored: { kind, object } }: ImportedCheck): string =>
    canonicalJson([type, instance, kind === "host" ? (object.template?.fields.get("name") ?? "") : ""]);
  const shared = [...groupBy(checks, keyOf).values()] as [ImportedCheck, ...ImportedCheck[]][];
  targets.nameHostTemplates(shared);
  for (const same of shared) {
    const [check] = same;
    for (const { label, keys } of targets.of(same)) {
      const key = canonicalJson([check.type, keys]);
      const path = (): string => `${paths.take(`${check.type}.d/${slug(label).toLowerCase()}`)}.yaml`;
      const file = files.get(key) ?? { path: path(), target: keys, checks: [] };
      files.set(key, file);
      file.checks.push(check);
    }
  }
  return [...files.values()];
}

class Targets {
  readonly #site: Site;
  readonly #hosts: ImportedHosts;
  readonly #names = new UniqueNames();
  readonly #templatesByHosts = new Map<string, Target>();
  readonly #ofHostChecks = new Map<readonly ImportedCheck[], Target>();

  constructor(site: Site, hosts: ImportedHosts) {
    this.#site = site;
    this.#hosts = hosts;
  }

  /** A host template's name goes to the host check that most of its hosts have. */
  nameHostTemplates(shared: readonly (readonly [ImportedCheck, ...ImportedCheck[]])[]): void {
    const named = new Set<string>();
    for (const same of shared.toSorted((a, b) => b.length - a.length)) {
      const { kind, object } = same[0].monitored;
      const name = kind === "host" ? object.template?.fields.get("name") : undefined;
      if (name === undefined || (named.has(name) && same.length === 1)) continue;
      named.add(name);
      const hosts = same.map(({ monitored }) => monitored.host);
      this.#ofHostChecks.set(same, this.#newTemplate(name, hosts));
    }
  }

  /** Targets that together cover the hosts of these equal checks, and each of them once. */
  of(same: readonly [ImportedCheck, ...ImportedCheck[]]): Target[] {
    const known = this.#ofHostChecks.get(same);
    if (known !== undefined) return [known];
    const wanted = new Set(same.map(({ monitored }) => monitored.host));
    const byGroups = same[0].monitored.kind === "service" ? this.#byGroups(same, wanted) : undefined;
    const rest = [...wanted].filter((host) => !byGroups?.covered.has(host));
    const others = rest.length === 0 ? [] : [this.#byHosts(rest, String(same[0].instance.name))];
    return byGroups === undefined ? others : [byGroups.target, ...others];
  }

  /** Keeps to the groups or the `*` that the definitions name, so that a host which joins later gets the check too. */
  #byGroups(
    same: readonly ImportedCheck[],
    wanted: ReadonlySet<string>,
  ): { readonly target: Target; readonly covered: ReadonlySet<string> } | undefined {
    const { lists, hostGroups, hosts } = this.#site;
    const objects = [...new Map(same.map(({ monitored: { object } }) => [object.place, object])).values()];
    const picked = objects.map((object) => lists.pick(object, "hostgroup_name", hostGroups));
    const membersOf = (groups: readonly string[]): string[] =>
      groups.flatMap((name) => [...(hostGroups.get(name) ?? [])]);
    const isAll = objects.some(({ fields }) => itemsOf(fields.get("host_name")).includes("*"));
    const distinct = (names: readonly string[]): string[] => [...new Set(names)].sort();
    const excluded = distinct(picked.flatMap((each) => each.excluded)).filter((group) =>
      membersOf([group]).every((host) => !wanted.has(host)),
    );
    const included = isAll
      ? []
      : distinct(picked.flatMap((each) => each.included)).filter((name) => !excluded.includes(name));
    const unwanted = new Set(membersOf(excluded));
    const members = distinct(isAll ? [...hosts.keys()] : membersOf(included)).filter((host) => !unwanted.has(host));
    const covered = new Set(members.filter((host) => wanted.has(host)));
    const leftOut = members.filter((host) => !covered.has(host)).map((host) => this.#host(host).name);
    if (covered.size === 0 || leftOut.length > Math.min(maxLeftOut, covered.size)) return undefined;

    const label = isAll ? "all hosts" : `group ${included.join(" ")}`;
    const exceptions = [...excluded, ...leftOut];
    if (!isAll && exceptions.length === 0) {
      return { covered, target: { label, keys: { ad_identifiers: included.map(groupIdentifier) } } };
    }
    if (![...included, ...exceptions].every((word) => selectorWord.test(word))) return undefined;
    const terms = Object.entries({ "hostgroup in": included, "hostgroup notin": excluded, "host notin": leftOut })
      .filter(([, values]) => values.length > 0)
      .map(([start, values]) => `${start} (${values.join(",")})`);
    const selector = { kind: "Host", ...(terms.length > 0 && { labels: terms.join(",") }) };
    const fullLabel = exceptions.length === 0 ? label : `${label} except ${exceptions.join(" ")}`;
    return { covered, target: { label: fullLabel, keys: { selector } } };
  }

  /** Hosts that share checks and no group list a template, which is named after the first such check. */
  #byHosts(hosts: readonly string[], checkName: string): Target {
    if (hosts.length === 1) {
      const { name } = this.#host(hosts[0] as string);
      return { label: `host ${name}`, keys: { ad_identifiers: [serviceIdOf("host", name)] } };
    }
    const key = hosts.join("\n");
    const target = this.#templatesByHosts.get(key) ?? this.#newTemplate(checkName.toLowerCase(), hosts);
    this.#templatesByHosts.set(key, target);
    return target;
  }

  #newTemplate(wanted: string, hosts: readonly string[]): Target {
    const name = this.#names.take(slug(wanted));
    for (const host of hosts) this.#host(host).templates.push(name);
    return { label: name, keys: { ad_identifiers: [name] } };
  }

  #host(name: string): ImportedHost {
    return this.#hosts.get(name) as ImportedHost;
  }
}
