/** Carries what discovery last read well from one process to the next, for the inputs that the next cannot read. */
import { buildConfig, type Config, isTemplate } from "../integration/config.js";
import type { AutoConfig } from "./auto-config.js";
import type { Binder } from "./binder.js";
import type { Feed } from "./feed.js";
import type { Binding, Inventory, Origin, Site } from "./inventory.js";
import type { Service } from "./listener.js";

/** A source object's last good configs, or a service that has checks. It is a stored format. */
export type LastGood = { readonly reporter: string } & (
  | {
      readonly key: string;
      readonly scope: string;
      readonly created: string;
      /** For each config, the version that was running. */
      readonly configs: readonly StoredConfig[];
      /** The IDs of the services for which it waited for room in its namespace. */
      readonly waiting: readonly string[];
    }
  | { readonly service: Service }
);

/** The format has no `origin`, which follows from `source` and `tenant`. */
type StoredConfig = Omit<Config, "origin">;

type StoredOrigin = Extract<LastGood, { key: string }>;

export interface Stored {
  get(name: string): LastGood | undefined;
  all(): Iterable<LastGood>;
}

/** What an origin or a service's site is stored under. */
export function nameOf({ reporter, key }: Origin | Site): string {
  return `${reporter?.id} ${key}`;
}

/** Undefined when there is nothing to keep. */
export function lastGoodOf(item: Origin | Site, binder: Binder): LastGood | undefined {
  const reporter = item.reporter?.id ?? "";
  if ("bindings" in item) {
    if (item.service === undefined || item.bindings.length === 0) return undefined;
    return { reporter, service: { ...item.service, expand: undefined } };
  }
  const { key, scope, created, entries, good } = item;
  if (!good || entries.length === 0) return undefined;
  const configs = entries.map(({ config, earlier }) => storedForm(earlier ?? config));
  const waiting = binder.waitingOf(item).map(({ site }) => site.key);
  return { reporter, key, scope, created, configs, waiting };
}

/** Whether `restore` could change anything. */
export function hasGaps({ internals: { reconciler, feeds } }: AutoConfig): boolean {
  const { inventory } = reconciler;
  if (feeds.some(({ hasUnread }) => hasUnread)) return true;
  for (const origin of inventory.origins()) if (!origin.good) return true;
  for (const binding of inventory.bindings()) if (isUnserved(binding)) return true;
  return false;
}

/**
 * Fills the gaps in what the sources gave: scopes that they could not read, objects that are broken, and templates
 * that fail for a service. A full namespace then admits the checks that it admitted before, and then the oldest.
 */
export async function restore(autoConfig: AutoConfig, stored: Stored): Promise<void> {
  const { reconciler, feeds } = autoConfig.internals;
  const { inventory, binder } = reconciler;
  const storedOf = (origin: Origin): StoredOrigin | undefined => stored.get(nameOf(origin)) as StoredOrigin | undefined;
  reconciler.enqueue(() => {
    restoreUnread(feeds, stored);
    for (const origin of [...inventory.origins()]) if (!origin.good) restoreBroken(origin, storedOf(origin), inventory);
    for (const binding of inventory.bindings()) {
      const { entry } = binding;
      if (!isUnserved(binding)) continue;
      const earlier = storedOf(entry.origin)
        ?.configs.map(revived)
        .find((config) => isVersionOf(config, entry.config));
      if (earlier !== undefined && earlier.digest !== entry.config.digest) entry.earlier ??= earlier;
      inventory.invalidate(binding);
    }
  });
  await reconciler.flushed();
  reconciler.enqueue(() => {
    const full = binder.fullTenants;
    const ranked = [...inventory.bindings()].flatMap((binding) => {
      const { origin, config } = binding.entry;
      if (!full.has(config.tenant)) return [];
      const wasAdmitted = storedOf(origin)?.waiting.includes(binding.site.key) === false;
      return { binding, rank: [wasAdmitted ? 0 : 1, origin.created, origin.key, binding.site.key].join("\0") };
    });
    binder.readmit(
      ranked.sort((a, b) => (a.rank === b.rank ? 0 : a.rank < b.rank ? -1 : 1)).map(({ binding }) => binding),
    );
  });
  await autoConfig.onIdle();
}

function restoreUnread(feeds: readonly Feed[], stored: Stored): void {
  const unread = new Map(feeds.filter(({ hasUnread }) => hasUnread).map((feed) => [feed.id, feed]));
  for (const item of unread.size === 0 ? [] : stored.all()) {
    const feed = unread.get(item.reporter);
    if ("service" in item) feed?.restoreService(item.service);
    else feed?.restoreSnapshot({ ...item, configs: item.configs.map(revived) });
  }
}

/** Replays the edit that broke it: the good version first, and then the broken one. */
function restoreBroken(origin: Origin, stored: StoredOrigin | undefined, inventory: Inventory): void {
  if (stored === undefined) return;
  const { reporter, key, problems } = origin;
  inventory.update(reporter, { ...stored, configs: stored.configs.map(revived) });
  inventory.update(reporter, { key, configs: [], problems, broken: true });
}

function isUnserved({ state, config }: Binding): boolean {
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
