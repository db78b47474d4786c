/** Which hosts and services depend on which: `hostdependency`, `servicedependency` and a service's `parents`. */
import { isOn, itemsOf, type NagiosObject } from "./inheritance.js";
import { lettersIn } from "./options.js";
import type { Periods } from "./periods.js";
import type { Monitored, Site } from "./site.js";

export interface Link {
  readonly master: Monitored;
  /** The master's states that keep the dependent quiet, by their names in Muster. */
  readonly states: readonly string[];
  readonly place: string;
}

/** A host that is down or unreachable has a CRITICAL host check. */
const statesByLetter = {
  host: new Map(Object.entries({ d: "CRITICAL", u: "CRITICAL" })),
  service: new Map(Object.entries({ w: "WARNING", c: "CRITICAL", u: "UNKNOWN" })),
};

/** The masters of each dependent. */
export function linksOf(site: Site, periods: Periods): Map<Monitored, Link[]> {
  const links = new Map<Monitored, Link[]>();
  const add = (dependent: Monitored, link: Link): void => {
    if (link.master !== dependent) links.set(dependent, [...(links.get(dependent) ?? []), link]);
  };
  const notInheriting: Link[] = [];
  for (const kind of ["host", "service"] as const) {
    for (const object of site.all(`${kind}dependency`)) {
      if (periods.nameIn(object, "dependency_period") !== undefined) {
        const message =
          "A dependency with a dependency_period is left out, as it would hold back notices at all times.";
        site.report.notCarried.add(object.place, message);
        continue;
      }
      const states = statesOf(site, kind, object);
      if (states.length === 0) continue;
      const pairs = kind === "host" ? hostPairs(site, object) : servicePairs(site, object);
      if (pairs.length === 0)
        site.report.notCarried.add(object.place, "A dependency is left out, as it matches nothing.");
      for (const [dependent, master] of pairs) {
        const link = { master, states, place: object.place };
        add(dependent, link);
        if (!isOn(object, "inherits_parent", false)) notInheriting.push(link);
      }
    }
  }
  for (const service of site.monitored()) {
    const { object, host, kind } = service;
    const [parent, more] = kind === "service" ? itemsOf(object.fields.get("parents")) : [];
    if (parent === undefined) continue;
    const masters =
      more === undefined ? [site.services.get(host)?.get(parent) ?? []].flat() : site.pairsIn(object, "parents");
    for (const master of masters) add(service, { master, states: ["CRITICAL", "UNKNOWN"], place: object.place });
  }
  for (const { place } of notInheriting.filter(({ master }) => links.has(master))) {
    site.report.warnings.add(place, "The dependency now also follows those of its master, as with inherits_parent 1.");
  }
  return links;
}

function statesOf(site: Site, kind: Monitored["kind"], object: NagiosObject): string[] {
  const notifying = lettersIn(object, "notification_failure_criteria") ?? [];
  const executing = lettersIn(object, "execution_failure_criteria") ?? [];
  const { place } = object;
  const letters = [...notifying, ...executing];
  const { notCarried, warnings } = site.report;
  if (executing.some((letter) => letter !== "n")) {
    warnings.add(place, "While its master fails, the dependent is quiet but still runs. Muster skips no runs.");
  }
  if (letters.includes("o") || letters.includes("p")) {
    notCarried.add(place, "A master that is OK or pending (o, p) never keeps its dependent quiet.");
  }
  const known = [...statesByLetter[kind]].filter(([letter]) => letters.includes(letter) || letters.includes("a"));
  return [...new Set(known.map(([, state]) => state))];
}

type Pair = readonly [dependent: Monitored, master: Monitored];

function allPairs(dependents: readonly Monitored[], masters: readonly Monitored[]): Pair[] {
  return dependents.flatMap((dependent) => masters.map((master): Pair => [dependent, master]));
}

function hostPairs(site: Site, object: NagiosObject): Pair[] {
  const hosts = (prefix: string): Monitored[] =>
    site.hostsOf(object, prefix).flatMap((name) => site.hosts.get(name) ?? []);
  return allPairs(hosts("dependent_"), hosts(""));
}

/** Where one side names no host and no group, it is on the same host as the other. */
function servicePairs(site: Site, object: NagiosObject): Pair[] {
  const isPlaced = (prefix: string): boolean =>
    ["host_name", "hostgroup_name", "servicegroup_name"].some((key) => object.fields.get(prefix + key));
  if (!isPlaced("dependent_")) {
    return site
      .servicesOf(object)
      .flatMap((master) => allPairs(site.servicesOf(object, "dependent_", [master.host]), [master]));
  }
  const dependents = site.servicesOf(object, "dependent_");
  if (isPlaced("")) return allPairs(dependents, site.servicesOf(object));
  return dependents.flatMap((dependent) => allPairs([dependent], site.servicesOf(object, "", [dependent.host])));
}
