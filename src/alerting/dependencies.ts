import type { Status } from "../collector/report.js";
import type { Check, CheckChanges } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { type Dependency, rulesOf } from "./rules.js";
import { nameOf, ownerOf, serviceOf } from "./subject.js";

interface Link {
  readonly master: Check;
  readonly failsOn: readonly Status[];
}

const none: readonly Link[] = [];
/** Bounds the work that a long or tangled chain of dependencies can cause. */
const maxLinks = 100;

/** Finds the masters that `depends_on` names. It builds no index until some check has that option. */
export class Dependencies {
  readonly #allChecks: () => Iterable<Check>;
  /** By identity. */
  readonly #dependents = new Map<string, Check>();
  /** Every check, by service and name. Built when it is first needed. */
  #index: Map<string, Check[]> | undefined;
  // Caches by digest, which any change of the checks clears: direct links, all reachable links, and `mastersOf`.
  readonly #direct = new Map<string, readonly Link[]>();
  readonly #reachable = new Map<string, readonly Link[]>();
  readonly #masters = new Map<string, readonly Link[]>();

  constructor(allChecks: () => Iterable<Check>) {
    this.#allChecks = allChecks;
  }

  get dependents(): ReadonlyMap<string, Check> {
    return this.#dependents;
  }

  apply({ added, removed, replaced }: CheckChanges): void {
    for (const known of [this.#direct, this.#reachable, this.#masters]) if (known.size > 0) known.clear();
    for (const check of removed) this.#remove(check);
    for (const [before] of replaced) this.#remove(before);
    for (const [, after] of replaced) this.#add(after);
    for (const check of added) this.#add(check);
    if (this.#dependents.size === 0) this.#index = undefined;
  }

  /**
   * A check's masters, their masters and so on, nearest first. Links on a cycle are left out, or its checks would
   * silence one another.
   */
  mastersOf(check: Check): readonly Link[] {
    if (!this.#dependents.has(check.identity)) return none;
    return cached(this.#masters, check, () =>
      walk(check, (from) => this.#linksOf(from).filter(({ master }) => !this.#mayReach(master, from))),
    );
  }

  /**
   * `mayCome` says whether a check of that name may appear later, as when `muster validate` cannot resolve a template.
   */
  *problems(mayCome: (name: string) => boolean = () => false): Iterable<Problem> {
    for (const check of this.#dependents.values()) {
      for (const dependency of rulesOf(check).dependencies) {
        const masters = this.#resolve(check, dependency);
        const fault =
          masters.length === 0
            ? `which matches no check, or over ${maxLinks}. Write the master's instance name, and its "service" if it is on another`
            : masters.some((master) => this.#mayReach(master, check))
              ? `which depends on it in turn, or on over ${maxLinks} checks, so that link is ignored. Break the chain`
              : undefined;
        if (fault === undefined || (masters.length === 0 && mayCome(dependency.name))) continue;
        const service = serviceOf(check);
        const who = `"${nameOf(check)}"${service === "" ? "" : ` on ${service}`}`;
        yield {
          severity: masters.length === 0 ? "error" : "warning",
          source: check.source,
          message: `${who} depends on "${dependency.name}", ${fault}.`,
        };
      }
    }
  }

  #add(check: Check): void {
    if (check.instance.depends_on !== undefined) this.#dependents.set(check.identity, check);
    if (this.#index !== undefined) addTo(this.#index, check);
  }

  #remove(check: Check): void {
    if (this.#dependents.size > 0) this.#dependents.delete(check.identity);
    this.#unindex(check);
  }

  #unindex(check: Check): void {
    if (this.#index === undefined) return;
    const key = keyOf(serviceOf(check), nameOf(check));
    const namesakes = this.#index.get(key) ?? [];
    const position = namesakes.findIndex(({ digest }) => digest === check.digest);
    if (position >= 0) namesakes.splice(position, 1);
    if (namesakes.length === 0) this.#index.delete(key);
  }

  #resolve(check: Check, { name, service }: Dependency): readonly Check[] {
    if (this.#index === undefined) {
      this.#index = new Map();
      for (const other of this.#allChecks()) addTo(this.#index, other);
    }
    for (const candidate of service === undefined ? [serviceOf(check), ownerOf(check), ""] : [service]) {
      const namesakes = this.#index.get(keyOf(candidate, name)) ?? [];
      if (namesakes.length > maxLinks) break;
      // An annotation learns nothing of another namespace's checks.
      const visible = namesakes.filter(
        ({ digest, tenant }) => digest !== check.digest && (check.tenant === "" || [check.tenant, ""].includes(tenant)),
      );
      const siblings = visible.filter(({ source }) => source === check.source);
      if (visible.length > 0) return siblings.length > 0 ? siblings : visible;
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

function keyOf(service: string, name: string): string {
  return `${service}\0${name}`;
}

function addTo(index: Map<string, Check[]>, check: Check): void {
  const key = keyOf(serviceOf(check), nameOf(check));
  if (index.get(key)?.push(check) === undefined) index.set(key, [check]);
}
