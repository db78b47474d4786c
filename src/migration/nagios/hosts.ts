import { basename } from "node:path";
import type { Mapping } from "../../integration/value.js";
import { SetMap } from "../../runtime/set-map.js";
import { remaining } from "./lists.js";
import { slug, UniqueNames } from "./names.js";
import type { Site } from "./site.js";

/** A host as `hosts.d` will have it. */
export interface ImportedHost {
  readonly name: string;
  readonly alias: string;
  readonly address: string;
  readonly groups: readonly string[];
  /** As Nagios names them. */
  readonly parents: readonly string[];
  readonly variables: ReadonlyMap<string, string>;
  /** Filled in once it is known which checks the host shares with others. */
  readonly templates: string[];
  /** The name of its file, which follows that of Nagios. */
  readonly file: string;
}

/** By the name in Nagios. */
export type ImportedHosts = ReadonlyMap<string, ImportedHost>;

export function importHosts(site: Site): ImportedHosts {
  const names = new UniqueNames();
  const groups = new SetMap<string, string>();
  for (const [group, members] of site.hostGroups) for (const host of members) groups.add(host, group);
  const hosts = new Map<string, ImportedHost>();
  for (const [written, { object }] of site.hosts) {
    const { fields, place, file } = object;
    const name = names.take(written.replace(/[\s\p{Cc},$%]+/gu, "-").slice(0, 240));
    if (name !== written) {
      const message = `The host "${written}" is now "${name}", as a name has no spaces, and its letter case does not count.`;
      site.report.warnings.add(place, message);
    }
    // A variable that Muster cannot name, or that would hide a resource, is written out where a command uses it.
    const variables = [...fields].filter(([key]) => /^_(?!USER\d)\w{1,63}$/.test(key));
    const alias = fields.get("alias") || written;
    hosts.set(written, {
      name,
      alias: alias === name ? "" : alias,
      // Commas part the addresses of a host in Muster.
      address: (fields.get("address") || written).split(",")[0]?.trim() || name,
      groups: [...groups.get(written)],
      parents: remaining(site.lists.pick(object, "parents", site.hosts, "host")),
      variables: new Map(variables.map(([key, value]) => [key.slice(1), value])),
      templates: [],
      file: `${slug(basename(file, ".cfg")).toLowerCase()}.yaml`,
    });
  }
  return hosts;
}

/** What its file says of a host. */
export function hostEntry(host: ImportedHost, hosts: ImportedHosts): Mapping {
  const { name, alias, address, groups, templates, variables } = host;
  const parents = host.parents.flatMap((parent) => hosts.get(parent)?.name ?? []);
  return {
    name,
    ...(alias !== "" && { alias }),
    ...(address !== name && { address }),
    ...(groups.length > 0 && { groups }),
    ...(parents.length > 0 && { parents }),
    ...(templates.length > 0 && { templates }),
    ...(variables.size > 0 && { variables: Object.fromEntries(variables) }),
  };
}
