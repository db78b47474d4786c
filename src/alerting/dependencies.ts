import type { Status } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { SetMap } from "../runtime/set-map.js";
import { type Dependency, rulesOf } from "./rules.js";
import { nameOf, ownerOf, serviceOf } from "./subject.js";

interface Link {
  readonly master: Check;
  readonly failsOn: readonly Status[];
}

/** Bounds the work that a long or tangled chain of dependencies can cause. */
const maxLinks = 100;

/** Finds the masters that `depends_on` names. It builds no index until some check has that option. */
export class Dependencies {
  readonly #allChecks: () => Iterable<Check>;
  /** By identity, the checks that have `depends_on`. */
  readonly dependents = new Map<string, Check>();
  /** Every check, by service and name. Built when it is first needed. */
  #index: SetMap<string, Check> | undefined;
  // Caches by digest, which any change of the checks clears: direct links, all reachable links, and `mastersOf`.
  readonly #direct = new Map<string, readonly Link[]>();
  readonly #reachable = new Map<string, readonly Link[]>();
  readonly #masters = new Map<string, readonly Link[]>();

  constructor(allChecks: () => Iterable<Check>) {
    this.#allChecks = allChecks;
  }

  /** Follows a change of the checks. An edited check is in both lists. */
  update(removed: readonly Check[], added: readonly Check[]): void {
    for (const cache of [this.#direct, this.#reachable, this.#masters]) cache.clear();
    for (const check of removed) {
      this.dependents.delete(check.identity);
      for (const known of this.#index?.get(keyOf(check)) ?? []) {
        if (known.digest === check.digest) this.#index?.delete(keyOf(check), known);
      }
    }
    for (const check of added) {
      if (check.instance.depends_on !== undefined) this.dependents.set(check.identity, check);
      this.#index?.add(keyOf(check), check);
    }
    if (this.dependents.size === 0) this.#index = undefined;
  }

  /**
   * A check's masters, their masters and so on, nearest first. Links on a cycle are left out, or its checks would
   * silence one another.
   */
  mastersOf(check: Check): readonly Link[] {
    if (!this.dependents.has(check.identity)) return [];
    return cached(this.#masters, check, () =>
      walk(check, (from) => this.#linksOf(from).filter(({ master }) => !this.#mayReach(master, from))),
    );
  }

  /**
   * `mayCome` says whether a check of that name may appear later, as when `muster validate` cannot resolve a template.
   */
  *problems(mayCome: (name: string) => boolean = () => false): Iterable<Problem> {
    for (const check of this.dependents.values()) {
      for (const dependency of rulesOf(check).dependencies) {
        const masters = this.#resolve(check, dependency);
        if (masters.length === 0 && !mayCome(dependency.name)) {
          const message = `${describeLink(check, dependency)}, which matches no check, or over ${maxLinks}, or those of several namespaces. Write the master's instance name, and its "service" if it is on another.`;
          yield { severity: "error", source: check.source, message };
        } else if (masters.some((master) => this.#mayReach(master, check))) {
          const message = `${describeLink(check, dependency)}, which depends on it in turn, or on over ${maxLinks} checks, so that link is ignored. Break the chain.`;
          yield { severity: "warning", source: check.source, message };
        }
      }
    }
  }

  #resolve(check: Check, { name, service }: Dependency): readonly Check[] {
    if (this.#index === undefined) {
      this.#index = new SetMap();
      for (const other of this.#allChecks()) this.#index.add(keyOf(other), other);
    }
    for (const candidate of service === undefined ? [serviceOf(check), ownerOf(check), ""] : [service]) {
      const namesakes = this.#index.get(`${candidate}\0${name}`);
      if (namesakes.size > maxLinks) break;
      // An annotation learns nothing of another namespace's checks.
      const visible = [...namesakes].filter(
        ({ digest, tenant }) => digest !== check.digest && (check.tenant === "" || [check.tenant, ""].includes(tenant)),
      );
      const siblings = visible.filter(({ source }) => source === check.source);
      if (siblings.length > 0) return siblings;
      if (visible.length > 0) return check.tenant === "" ? trustedAmong(visible) : visible;
    }
    return [];
  }

  #linksOf(check: Check): readonly Link[] {
    return cached(this.#direct, check, () =>
      rulesOf(check)
        .dependencies.flatMap((dependency) =>
          this.#resolve(check, dependency).map((master) => ({ master, failsOn: dependency.failsOn })),
        )
        .slice(0, maxLinks + 1),
    );
  }

  /** Whether one check depends on the other. A chain that is too long to follow counts, since it may be a cycle. */
  #mayReach(from: Check, to: Check): boolean {
    const links = cached(this.#reachable, from, () => walk(from, (check) => this.#linksOf(check)));
    return links.length > maxLinks || links.some(({ master }) => master.digest === to.digest);
  }
}

/**
 * Of several namesakes, those that an operator's check may depend on. Any tenant can give a check that name, and by
 * failing it would silence the dependent. So the operator's own come first, and a name that two tenants use is neither's.
 */
function trustedAmong(namesakes: readonly Check[]): readonly Check[] {
  const authors = new Set(namesakes.map(({ tenant }) => tenant));
  return authors.size === 1 ? namesakes : namesakes.filter(({ tenant }) => tenant === "");
}

function walk(start: Check, linksOf: (check: Check) => readonly Link[]): Link[] {
  const links = [...linksOf(start)];
  const visited = new Set([start.digest]);
  for (const { master } of links) {
    if (links.length > maxLinks) break;
    if (!visited.has(master.digest)) links.push(...linksOf(master));
    visited.add(master.digest);
  }
  return links;
}

function cached(known: Map<string, readonly Link[]>, check: Check, work: () => readonly Link[]): readonly Link[] {
  const links = known.get(check.digest) ?? work();
  known.set(check.digest, links);
  return links;
}

function keyOf(check: Check): string {
  return `${serviceOf(check)}\0${nameOf(check)}`;
}

function describeLink(check: Check, { name }: Dependency): string {
  const service = serviceOf(check);
  return `"${nameOf(check)}"${service === "" ? "" : ` on ${service}`} depends on "${name}"`;
}
