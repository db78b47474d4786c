/** Carries what discovery last read well from one process to the next, for the inputs that the next cannot read. */
import { buildConfig, type Config, isTemplate } from "../integration/config.js";
import type { AutoConfig } from "./auto-config.js";
import type { ConfigResolver, Match } from "./config-resolver.js";
import type { Feed } from "./feed.js";
import type { KnownService, SourceObject } from "./inventory.js";
import type { Service } from "./listener.js";
import { tenantOf } from "./selection.js";

/** A source object's last good configs, or a service that has checks. It is a stored format. */
export type LastGood = { readonly reporter: string } & (StoredObject | { readonly service: Service });

interface StoredObject extends Readonly<Pick<SourceObject, "key" | "scope" | "created">> {
  /** For each config, the version that was running. */
  readonly configs: readonly StoredConfig[];
  /** The IDs of the services for which it waited for room in its namespace. */
  readonly waiting: readonly string[];
}

/** The format has no `origin`, which follows from `source` and `tenant`. */
type StoredConfig = Omit<Config, "origin">;

export interface Stored {
  get(name: string): LastGood | undefined;
  all(): Iterable<LastGood>;
}

/** What a source object or a service is stored under. */
export function nameOf({ inventory, key }: SourceObject | KnownService): string {
  return `${inventory.id} ${key}`;
}

export function objectsOf(feeds: readonly Feed[]): SourceObject[] {
  return feeds.flatMap(({ inventory }) => [...inventory.objects.values()]);
}

/** Undefined when there is nothing to keep. */
export function lastGoodOf(item: SourceObject | KnownService, { quota }: ConfigResolver): LastGood | undefined {
  const reporter = item.inventory.id;
  if ("service" in item) {
    if (item.service === undefined || item.matches.length === 0) return undefined;
    return { reporter, service: { ...item.service, expand: undefined } };
  }
  const { key, scope, created, entries, good } = item;
  if (!good || entries.length === 0) return undefined;
  const configs = entries.map(({ config, earlier }) => storedForm(earlier ?? config));
  const waiting = [...quota.waiting(configs[0]?.tenant ?? "")]
    .filter(({ entry }) => entry.object === item)
    .map(serviceIdOf);
  return { reporter, key, scope, created, configs, waiting };
}

/** Whether `restore` could change anything. */
export function hasGaps({ resolver, feeds }: AutoConfig): boolean {
  if (feeds.some(({ hasUnread }) => hasUnread)) return true;
  return objectsOf(feeds).some(({ good }) => !good) || resolver.matches().some(isUnserved);
}

/**
 * Fills the gaps in what the sources gave: scopes that they could not read, objects that are broken, and templates
 * that fail for a service. A full namespace then admits the checks that it admitted before, and then the oldest.
 */
export async function restore(autoConfig: AutoConfig, stored: Stored): Promise<void> {
  const { resolver, feeds } = autoConfig;
  const storedOf = (object: SourceObject): StoredObject | undefined =>
    stored.get(nameOf(object)) as StoredObject | undefined;
  const unread = feeds.filter(({ hasUnread }) => hasUnread);
  autoConfig.enqueue(() => {
    restoreUnread(feeds, stored);
    for (const object of objectsOf(feeds)) if (!object.good) restoreBroken(object, storedOf(object));
    for (const match of resolver.matches().filter(isUnserved)) {
      const { entry } = match;
      const versions = storedOf(entry.object)?.configs.map(revived);
      const earlier = versions?.find((config) => isVersionOf(config, entry.config));
      if (earlier !== undefined && earlier.digest !== entry.config.digest) entry.earlier ??= earlier;
      resolver.invalidate(match);
    }
  });
  await autoConfig.flushed();
  // A restored template with a selector has only now started the watch of its kind.
  const started = feeds.filter((feed) => !unread.includes(feed));
  autoConfig.enqueue(() => restoreUnread(started, stored));
  await autoConfig.flushed();
  autoConfig.enqueue(() => {
    const ranked = resolver.matches().flatMap((match) => {
      const { object, config } = match.entry;
      if (!resolver.quota.hasWaiting(tenantOf(config, match.service))) return [];
      const wasAdmitted = storedOf(object)?.waiting.includes(serviceIdOf(match)) === false;
      return { match, rank: [wasAdmitted ? 0 : 1, object.created, object.key, serviceIdOf(match)].join("\0") };
    });
    ranked.sort((a, b) => (a.rank === b.rank ? 0 : a.rank < b.rank ? -1 : 1));
    resolver.readmit(ranked.map(({ match }) => match));
  });
  await autoConfig.onIdle();
}

function restoreUnread(feeds: readonly Feed[], stored: Stored): void {
  const unread = new Map(feeds.filter(({ hasUnread }) => hasUnread).map((feed) => [feed.inventory.id, feed]));
  for (const item of unread.size === 0 ? [] : stored.all()) {
    const feed = unread.get(item.reporter);
    if ("service" in item) feed?.restoreService(item.service);
    else feed?.restoreSnapshot({ ...item, configs: item.configs.map(revived) });
  }
}

/** Replays the edit that broke it: the good version first, and then the broken one. */
function restoreBroken({ inventory, key, problems }: SourceObject, stored: StoredObject | undefined): void {
  if (stored === undefined) return;
  inventory.update({ ...stored, configs: stored.configs.map(revived) });
  inventory.update({ key, configs: [], problems, broken: true });
}

function serviceIdOf({ known }: Match): string {
  return known?.key ?? "";
}

function isUnserved({ state, config }: Match): boolean {
  return config === undefined && (state === "failed" || state === "refused");
}

function isVersionOf(a: Config, b: Config): boolean {
  return a.name === b.name && a.part === b.part && a.provider === b.provider && isTemplate(a) === isTemplate(b);
}

function storedForm({ origin: _origin, ...config }: Config): StoredConfig {
  return { ...config, instanceDigests: [] };
}

/** A template keeps its digest, which may be that of its annotation's text. */
function revived(stored: StoredConfig): Config {
  const config = buildConfig(stored, stored.digest);
  return isTemplate(config) ? config : buildConfig(config);
}
