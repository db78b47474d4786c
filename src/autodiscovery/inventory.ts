import { instanceName } from "../integration/check.js";
import { type Config, isTemplate } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import { groupBy } from "../runtime/group-by.js";
import type { ConfigResolver, Match } from "./config-resolver.js";
import type { Service } from "./listener.js";
import { withLastGood } from "./problem-set.js";
import type { ConfigSnapshot } from "./provider.js";

/** A file, an annotated Service, or whatever else a provider reports under one key. */
export interface SourceObject {
  readonly inventory: Inventory;
  readonly key: string;
  scope: string;
  created: string;
  entries: readonly Entry[];
  /** Whether the entries came from a snapshot that was not broken. */
  good: boolean;
  problems: readonly Problem[];
  locate: ConfigSnapshot["locate"];
}

/** One config of a source object. The entry outlives edits of that config, and so do its matches. */
export interface Entry {
  readonly object: SourceObject;
  config: Config;
  /** It grows with each config that the resolver is given, of whichever entry. */
  revision: number;
  /** An earlier version, which runs wherever `config` cannot. */
  earlier: Config | undefined;
  /** A config that is not a template has one match, without a service. A template's matches are on the services. */
  matches: readonly Match[];
}

/** One service of a listener. It outlives updates of that service. */
export interface KnownService {
  readonly inventory: Inventory;
  /** The service's ID. */
  readonly key: string;
  /** Undefined once the service is deleted. */
  service: Service | undefined;
  /** Selectors up to this revision have been tested against it as it is now. */
  selectedAt?: number | undefined;
  matches: readonly Match[];
}

/** What one provider or listener has reported. It works out what each report changes, and tells the resolver. */
export class Inventory {
  /** Names the source. It is the same in every process that has the same sources. */
  readonly id: string;
  readonly objects = new Map<string, SourceObject>();
  readonly services = new Map<string, KnownService>();
  readonly #resolver: ConfigResolver;

  constructor(id: string, resolver: ConfigResolver) {
    this.id = id;
    this.#resolver = resolver;
  }

  update({ key, configs, problems = [], broken = false, locate, scope = "", created = "" }: ConfigSnapshot): void {
    const empty = { inventory: this, key, scope, created, entries: [], good: false, problems: [], locate };
    const object: SourceObject = this.objects.get(key) ?? empty;
    const keepsLastGood = broken && object.entries.length > 0 && (object.good || configs.length === 0);
    if (!keepsLastGood) {
      Object.assign(object, { good: !broken, locate, scope, created });
      this.#replaceEntries(object, configs);
      this.#resolver.onChange(object);
    }
    const shown = keepsLastGood ? withLastGood(problems) : [...problems];
    this.#resolver.problems.replace(object.problems, shown);
    object.problems = shown;
    if (object.entries.length + shown.length > 0) this.objects.set(key, object);
    else this.objects.delete(key);
  }

  /** Undefined deletes the service. */
  setService(id: string, service: Service | undefined): void {
    const known = this.services.get(id) ?? { inventory: this, key: id, service: undefined, matches: [] };
    if (service === undefined) this.services.delete(id);
    else this.services.set(id, known);
    this.#resolver.setService(known, service);
  }

  #replaceEntries(object: SourceObject, configs: readonly Config[]): void {
    const { paired, unpaired } = pair(object.entries, configs);
    for (const entry of unpaired) this.#resolver.deleteEntry(entry);
    object.entries = configs.map((config, index) => {
      const entry = paired[index] ?? { object, config, revision: 0, earlier: undefined, matches: [] };
      if (paired[index]?.config.digest !== config.digest) this.#resolver.setEntry(entry, config);
      // A problem's message holds a position, which can move while the config stays the same.
      else if (object.locate !== undefined) this.#resolver.markStale(entry);
      return entry;
    });
  }
}

/** Finds the old entry of each new config: one with the same content, or else the one that it is an edit of. */
function pair(entries: readonly Entry[], configs: readonly Config[]): { paired: Entry[]; unpaired: Set<Entry> } {
  const paired: Entry[] = [];
  const unpaired = new Set(entries);
  for (const keyOf of [contentKey, instanceNameKey, editKey]) {
    if (unpaired.size === 0) break;
    // Each list runs from last to first, so that `pop` takes entries with one key in their order.
    const candidates = groupBy([...unpaired].reverse(), (entry) => keyOf(entry.config));
    candidates.delete(undefined);
    for (const [index, config] of configs.entries()) {
      const entry = paired[index] ? undefined : candidates.get(keyOf(config))?.pop();
      if (entry !== undefined && unpaired.delete(entry)) paired[index] = entry;
    }
  }
  return { paired, unpaired };
}

function contentKey({ digest, provider, source }: Config): string {
  return `${digest}|${provider}|${source}`;
}

/** Each instance of a v1 annotation is a config. Its `part` changes when a sibling comes or goes, but its name stays. */
function instanceNameKey(config: Config): string | undefined {
  const name = instanceName(config.instances[0] ?? {});
  return name === "" ? undefined : editKey(config, name);
}

/** What an edit leaves unchanged. Without a source, nothing says that one config is an edit of another. */
function editKey(config: Config, part: number | string = config.part): string | undefined {
  const { source, provider, tenant, name, instances } = config;
  if (source === "") return undefined;
  return JSON.stringify([source, provider, tenant, name, part, isTemplate(config), instances.length > 0]);
}
