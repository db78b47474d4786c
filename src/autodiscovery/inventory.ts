/** What providers and listeners have reported, indexed so that a change marks only what it can affect. */

import { instanceName } from "../integration/check.js";
import { type Config, isTemplate } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import { mapped } from "../runtime/lists.js";
import type { Outcome } from "./evaluate.js";
import { identifiersOf } from "./identifiers.js";
import type { Service } from "./listener.js";
import { Multimap } from "./multimap.js";
import { type ProblemBoard, withLastGood } from "./problem-board.js";
import type { ConfigSnapshot } from "./provider.js";
import { TemplateCache } from "./template-cache.js";

/** A provider or a listener. Its ID is the same in every process that has the same sources. */
export interface Reporter {
  readonly id: string;
}

/** One source object of a provider. */
export interface Origin {
  readonly reporter: Reporter;
  readonly key: string;
  scope: string;
  created: string;
  entries: readonly Entry[];
  /** Whether the entries came from a snapshot that was not broken. */
  good: boolean;
  problems: readonly Problem[];
  locate: ConfigSnapshot["locate"];
}

/** One config of an origin. It outlives edits, and so carries what the earlier versions served. */
export interface Entry {
  readonly origin: Origin;
  config: Config;
  /** An earlier version that stands in for `config` wherever that cannot run. */
  earlier: Config | undefined;
  /** Where it runs, when it is not a template. */
  site: Site | undefined;
}

/** What configs run for: a service, or one config that needs none. With neither, it is gone. */
export interface Site {
  /** The listener and the service's ID. Undefined and empty for a config that needs no service. */
  readonly reporter: Reporter | undefined;
  readonly key: string;
  service: Service | undefined;
  sole: Entry | undefined;
  bindings: readonly Binding[];
}

/** What an entry came to at a site. */
export interface Binding {
  readonly entry: Entry;
  readonly site: Site;
  /** The inputs of the last evaluation. */
  input: Config | undefined;
  service: Service | undefined;
  state: Outcome["state"];
  reason: string;
  problems: readonly Problem[];
  /** What runs, and the version of the entry that gave it: an earlier one if the present one cannot run. */
  config: Config | undefined;
  servedBy: Config | undefined;
}

const none: readonly never[] = [];

export class Inventory {
  /** Sites whose bindings may be out of date. The reconciler empties it. */
  stale = new Set<Site>();
  readonly templates = new TemplateCache();
  /** Told of each origin and site whose content, or whose bindings, may have changed. */
  onChange: (changed: Origin | Site) => void = () => {};
  readonly #entriesByDigest = new Multimap<Entry>();
  readonly #sitesByIdentifier = new Multimap<Site>();
  /** How many times templates name each identifier. */
  readonly #demand = new Map<string, number>();
  /** Identifiers whose demand has flipped since `takeDemandChanges`. */
  #flipped = new Set<string>();
  readonly #board: ProblemBoard;
  /** By key, for each provider. */
  readonly #origins = new Map<Reporter, Map<string, Origin>>();
  /** By ID, for each listener. */
  readonly #sites = new Map<Reporter, Map<string, Site>>();

  constructor(board: ProblemBoard) {
    this.#board = board;
  }

  update(reporter: Reporter, snapshot: ConfigSnapshot): void {
    const { key, configs, problems = none, broken = false, locate, scope = "", created = "" } = snapshot;
    const origins = sectionOf(this.#origins, reporter);
    const origin = origins.get(key) ?? {
      reporter,
      key,
      scope,
      created,
      entries: none,
      good: false,
      problems: none,
      locate,
    };
    const keeps = broken && origin.entries.length > 0 && (origin.good || configs.length === 0);
    if (!keeps) {
      this.#replaceEntries(origin, configs, locate !== undefined);
      origin.good = !broken;
      origin.locate = locate;
      origin.scope = scope;
      origin.created = created;
      this.onChange(origin);
    }
    const shown = keeps ? withLastGood(problems) : problems.length === 0 ? none : [...problems];
    this.#board.replace(origin.problems, shown);
    origin.problems = shown;
    if (origin.entries.length + shown.length > 0) origins.set(key, origin);
    else origins.delete(key);
  }

  /** Undefined deletes the service. */
  setService(reporter: Reporter, id: string, service: Service | undefined): void {
    const sites = sectionOf(this.#sites, reporter);
    const site = sites.get(id) ?? { reporter, key: id, service: undefined, sole: undefined, bindings: none };
    for (const identifier of site.service?.adIdentifiers ?? none) this.#sitesByIdentifier.delete(identifier, site);
    for (const identifier of service?.adIdentifiers ?? none) this.#sitesByIdentifier.add(identifier, site);
    site.service = service;
    if (service === undefined) sites.delete(id);
    else sites.set(id, site);
    this.stale.add(site);
  }

  origin(provider: Reporter, key: string): Origin | undefined {
    return this.#origins.get(provider)?.get(key);
  }

  site(listener: Reporter, id: string): Site | undefined {
    return this.#sites.get(listener)?.get(id);
  }

  keysOf(provider: Reporter): string[] {
    return [...sectionOf(this.#origins, provider).keys()];
  }

  idsOf(listener: Reporter): string[] {
    return [...sectionOf(this.#sites, listener).keys()];
  }

  *origins(): Iterable<Origin> {
    for (const origins of this.#origins.values()) yield* origins.values();
  }

  *entries(): Iterable<Entry> {
    for (const { entries } of this.origins()) yield* entries;
  }

  *bindings(): Iterable<Binding> {
    for (const { bindings } of this.serviceSites()) yield* bindings;
    for (const { site } of this.entries()) if (site !== undefined) yield* site.bindings;
  }

  /** The sites of the services that have this identifier. */
  sitesOf(identifier: string): Iterable<Site> {
    return this.#sitesByIdentifier.get(identifier);
  }

  /** Has a binding evaluated again, although neither its config nor its service has changed. */
  invalidate(binding: Binding): void {
    binding.input = undefined;
    this.stale.add(binding.site);
  }

  *serviceSites(): Iterable<Site> {
    for (const sites of this.#sites.values()) yield* sites.values();
  }

  /** The entries that should be bound to a site. */
  matches({ service, sole }: Site): Set<Entry> {
    const entries = new Set<Entry>(sole && [sole]);
    for (const identifier of service?.adIdentifiers ?? none) {
      for (const { digest } of this.templates.get(identifier)) {
        for (const entry of this.#entriesByDigest.get(digest)) entries.add(entry);
      }
    }
    return entries;
  }

  /** The identifiers that templates named at the last `takeDemandChanges`. */
  *demand(): Iterable<string> {
    for (const identifier of this.#demand.keys()) if (!this.#flipped.has(identifier)) yield identifier;
    for (const identifier of this.#flipped) if (!this.#demand.has(identifier)) yield identifier;
  }

  takeDemandChanges(): [identifier: string, wanted: boolean][] {
    const flipped = this.#flipped;
    this.#flipped = new Set();
    return Array.from(flipped, (identifier) => [identifier, this.#demand.has(identifier)]);
  }

  #replaceEntries(origin: Origin, configs: readonly Config[], mayHaveMoved: boolean): void {
    if (origin.entries.length === 0) {
      origin.entries = mapped(configs, (config) =>
        this.#enter({ origin, config, earlier: undefined, site: undefined }),
      );
      return;
    }
    const paired = pair(origin.entries, configs);
    if (paired.length !== origin.entries.length || paired.includes(undefined)) {
      const kept = new Set(paired);
      for (const entry of origin.entries) if (!kept.has(entry)) this.#withdraw(entry);
    }
    origin.entries = mapped(configs, (config, index) => {
      const entry = paired[index];
      if (entry === undefined) return this.#enter({ origin, config, earlier: undefined, site: undefined });
      if (entry.config.digest !== config.digest) {
        this.#withdraw(entry);
        entry.config = config;
        entry.earlier = undefined;
        this.#enter(entry);
      } else if (mayHaveMoved) this.#markStale(entry);
      return entry;
    });
  }

  #enter(entry: Entry): Entry {
    const { config } = entry;
    if (isTemplate(config)) {
      this.#entriesByDigest.add(config.digest, entry);
      this.templates.set(config);
      this.#changeDemand(config, 1);
    } else {
      entry.site ??= { reporter: undefined, key: "", service: undefined, sole: undefined, bindings: none };
      entry.site.sole = entry;
    }
    this.#markStale(entry);
    return entry;
  }

  #withdraw(entry: Entry): void {
    const { config, site } = entry;
    if (site !== undefined) site.sole = undefined;
    else {
      this.#entriesByDigest.delete(config.digest, entry);
      const [twin] = this.#entriesByDigest.get(config.digest);
      if (twin === undefined) this.templates.delete(config);
      else this.templates.set(twin.config);
      this.#changeDemand(config, -1);
    }
    this.#markStale(entry);
  }

  #markStale({ config, site: own }: Entry): void {
    if (own !== undefined) this.stale.add(own);
    else {
      for (const identifier of identifiersOf(config))
        for (const site of this.#sitesByIdentifier.get(identifier)) this.stale.add(site);
    }
  }

  #changeDemand(template: Config, change: 1 | -1): void {
    for (const identifier of identifiersOf(template)) {
      const before = this.#demand.get(identifier) ?? 0;
      if (before + change === 0) this.#demand.delete(identifier);
      else this.#demand.set(identifier, before + change);
      if ((before === 0 || before + change === 0) && !this.#flipped.delete(identifier)) this.#flipped.add(identifier);
    }
  }
}

/** The old entry for each new config: by digest, and then by instance name or by slot, which is how an edit is known. */
function pair(entries: readonly Entry[], configs: readonly Config[]): (Entry | undefined)[] {
  const isLone = entries.length === 1 && configs.length === 1;
  if (isLone && shareSlot((entries[0] as Entry).config, configs[0] as Config)) return [entries[0]];
  const unpaired = new Set(entries);
  const paired: (Entry | undefined)[] = configs.map(() => undefined);
  for (const keyOf of [contentOf, namedSlotOf, slotOf]) {
    if (unpaired.size === 0) break;
    // Each list is last to first, so that entries with one key are taken in their order.
    const candidates = new Map<string | undefined, Entry[]>();
    for (const entry of [...unpaired].reverse()) {
      const key = keyOf(entry.config);
      const alike = candidates.get(key);
      if (alike === undefined) candidates.set(key, [entry]);
      else alike.push(entry);
    }
    configs.forEach((config, index) => {
      const key = paired[index] ? undefined : keyOf(config);
      const entry = key === undefined ? undefined : candidates.get(key)?.pop();
      if (entry !== undefined && unpaired.delete(entry)) paired[index] = entry;
    });
  }
  return paired;
}

function shareSlot(a: Config, b: Config): boolean {
  const others = slotFields(b);
  return a.source !== "" && slotFields(a).every((field, index) => field === others[index]);
}

function contentOf({ digest, provider, source }: Config): string {
  return `${digest}|${provider}|${source}`;
}

/** Without a source, nothing says that one config is an edit of another. */
function slotOf(config: Config): string | undefined {
  return config.source === "" ? undefined : JSON.stringify(slotFields(config));
}

/** Each instance of a v1 annotation is a config, whose `part` moves when a sibling comes or goes. */
function namedSlotOf(config: Config): string | undefined {
  const label = instanceName(config.instances[0] ?? {});
  return config.source === "" || label === "" ? undefined : JSON.stringify(slotFields(config, label));
}

function slotFields(config: Config, part: number | string = config.part): unknown[] {
  const { source, provider, tenant, name, instances } = config;
  return [source, provider, tenant, name, part, isTemplate(config), instances.length > 0];
}

function sectionOf<T>(sections: Map<Reporter, Map<string, T>>, owner: Reporter): Map<string, T> {
  let section = sections.get(owner);
  if (section === undefined) {
    section = new Map();
    sections.set(owner, section);
  }
  return section;
}
