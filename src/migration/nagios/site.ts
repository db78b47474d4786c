/** The site as Nagios sees it once it has read its files: which hosts and services there are, and in which groups. */
import type { Configuration } from "./files.js";
import { itemsOf, type NagiosObject, resolveInheritance } from "./inheritance.js";
import { type Groups, Lists, type Named, remaining, withSubgroups } from "./lists.js";
import type { Report } from "./notes.js";

/** What has a state in Nagios: a host, or one service on one host. */
export interface Monitored {
  readonly kind: "host" | "service";
  readonly host: string;
  /** Empty for a host. */
  readonly description: string;
  /** A service's has what it takes from its host. */
  readonly object: NagiosObject;
}

export class Site {
  readonly main: Configuration["main"];
  readonly resources: Configuration["resources"];
  readonly report: Report;
  readonly lists: Lists;
  readonly commands: Named;
  readonly hosts: ReadonlyMap<string, Monitored>;
  readonly hostGroups: Groups;
  /** By host, and then by description. */
  readonly services: ReadonlyMap<string, ReadonlyMap<string, Monitored>>;
  readonly serviceGroups: ReadonlyMap<string, ReadonlySet<Monitored>>;
  readonly #objects: ReadonlyMap<string, readonly NagiosObject[]>;

  constructor({ main, resources, definitions }: Configuration, report: Report) {
    this.main = main;
    this.resources = resources;
    this.report = report;
    this.lists = new Lists(main, report.notCarried);
    this.#objects = resolveInheritance(definitions, report.notCarried);
    this.commands = this.named("command");
    const hosts = this.lists.byName(this.all("host"), "host_name");
    this.hosts = new Map(
      Array.from(hosts, ([host, object]) => [host, { kind: "host", host, description: "", object }]),
    );
    this.hostGroups = this.lists.groups("host", this.named("hostgroup"), hosts);
    this.services = this.#spreadServices();
    this.serviceGroups = this.#groupServices();
  }

  all(type: string): readonly NagiosObject[] {
    return this.#objects.get(type) ?? [];
  }

  named(type: string): Named {
    return this.lists.byName(this.all(type), `${type}_name`);
  }

  /** Each host, and after it its services. */
  *monitored(): Iterable<Monitored> {
    for (const [name, host] of this.hosts) yield* [host, ...(this.services.get(name)?.values() ?? [])];
  }

  /** Turns a number of Nagios's intervals, which are usually minutes, into seconds. */
  seconds(intervals: number): number {
    return Math.round(intervals * (Number(this.main.get("interval_length")) || 60));
  }

  /** The hosts of `host_name` and `hostgroup_name`. `prefix` is `dependent_` or empty. */
  hostsOf(object: NagiosObject, prefix = ""): string[] {
    const names = this.lists.pick(object, `${prefix}host_name`, this.hosts, "host");
    const groups = this.lists.pick(object, `${prefix}hostgroup_name`, this.hostGroups, "host group");
    return this.lists.members(names, groups, this.hostGroups);
  }

  /** The services of `service_description` on those hosts, and those of `servicegroup_name`. */
  servicesOf(object: NagiosObject, prefix = "", hosts = this.hostsOf(object, prefix)): Monitored[] {
    const onHosts = hosts.flatMap((host) => {
      const services = this.services.get(host) ?? new Map<string, Monitored>();
      const names = remaining(this.lists.pick(object, `${prefix}service_description`, services));
      return names.flatMap((name) => services.get(name) ?? []);
    });
    const groups = this.lists.pick(object, `${prefix}servicegroup_name`, this.serviceGroups, "service group");
    const within = (names: readonly string[]): Monitored[] =>
      names.flatMap((name) => [...(this.serviceGroups.get(name) ?? [])]);
    const excluded = new Set(within(groups.excluded));
    return [...new Set([...onHosts, ...within(groups.included)])].filter((service) => !excluded.has(service));
  }

  /** Of two services with one description, one that names the host wins over one that names its group, or else the later. */
  #spreadServices(): Map<string, Map<string, Monitored>> {
    const services = new Map(Array.from(this.hosts.keys(), (host) => [host, new Map<string, Monitored>()]));
    const direct = new Set<Monitored>();
    for (const object of this.all("service")) {
      const description = object.fields.get("service_description") ?? "";
      const hosts = description === "" ? [] : this.hostsOf(object);
      if (hosts.length === 0) {
        this.report.notCarried.add(object.place, "A service is left out, as it has no description or is on no host.");
      }
      const named = new Set(this.lists.pick(object, "host_name", this.hosts).included);
      for (const host of hosts) {
        const earlier = services.get(host)?.get(description);
        const isOverridden = earlier !== undefined && direct.has(earlier) && !named.has(host);
        if (earlier !== undefined && direct.has(earlier) === named.has(host)) {
          const message = `The service "${description}" is defined again at ${object.place}, which counts where both apply.`;
          this.report.warnings.add(earlier.object.place, message);
        }
        if (isOverridden) continue;
        const service: Monitored = { kind: "service", host, description, object: this.#withHostFields(object, host) };
        services.get(host)?.set(description, service);
        if (named.has(host)) direct.add(service);
      }
    }
    return services;
  }

  /** A service that says nothing of whom to tell, when and how often, does as its host does. */
  #withHostFields(service: NagiosObject, host: string): NagiosObject {
    const { fields } = service;
    const contacts = fields.has("contacts") || fields.has("contact_groups") ? [] : ["contacts", "contact_groups"];
    const implied = [...contacts, "notification_interval", "notification_period"].flatMap((key) => {
      const value = fields.has(key) ? undefined : this.hosts.get(host)?.object.fields.get(key);
      return value === undefined ? [] : [[key, value] as const];
    });
    return implied.length === 0 ? service : { ...service, fields: new Map([...fields, ...implied]) };
  }

  #groupServices(): Map<string, Set<Monitored>> {
    const groups = this.named("servicegroup");
    const direct = new Map(Array.from(groups, ([name, group]) => [name, new Set(this.pairsIn(group, "members"))]));
    for (const service of [...this.monitored()].filter(({ kind }) => kind === "service")) {
      const names = remaining(this.lists.pick(service.object, "servicegroups", groups, "service group"));
      for (const name of names) direct.get(name)?.add(service);
    }
    const subgroupsOf = (group: NagiosObject): string[] =>
      remaining(this.lists.pick(group, "servicegroup_members", groups, "service group"));
    return withSubgroups(groups, subgroupsOf, direct);
  }

  /** The services of a list such as `web1,HTTP,db1,MySQL`. */
  pairsIn(object: NagiosObject, key: string): Monitored[] {
    const items = itemsOf(object.fields.get(key));
    return items.flatMap((host, index) => {
      if (index % 2 === 1) return [];
      const description = items[index + 1] ?? "";
      const found = this.lists.matches(host, this.services).flatMap((name) => {
        const services = this.services.get(name) as ReadonlyMap<string, Monitored>;
        return this.lists.matches(description, services).flatMap((each) => services.get(each) ?? []);
      });
      if (found.length === 0)
        this.report.notCarried.add(object.place, `There is no service "${description}" on "${host}".`);
      return found;
    });
  }
}
