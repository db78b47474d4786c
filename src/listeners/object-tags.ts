import type { ServiceListener } from "../autodiscovery/listener.js";
import type { Labels } from "../integration/selector.js";
import type { Followable } from "../kubernetes/cache/object-cache.js";
import type { TaggedKind, TagRules } from "../kubernetes/metadata-tags.js";
import type { KubeObject } from "../kubernetes/object-source.js";
import type { ObjectTags } from "../kubernetes/object-tags.js";
import { type Loop, runTogether } from "../runtime/loops.js";

interface Caches {
  /** The labels of each Namespace, which selectors watch too. */
  readonly namespaces: Followable<Labels>;
  metadataCache<Slim>(kind: TaggedKind, slim: (object: KubeObject) => Slim | undefined): Followable<Slim>;
}

/** Keeps `tags` up to date. It reports no services: being a source makes a new leader wait for its first read. */
export function objectTagsListener(tags: ObjectTags, caches: Caches): ServiceListener {
  return {
    name: "labels_as_tags",
    listen(sink, signal) {
      const awaited = new Set(tags.rules.keys());
      const follow = (kind: TaggedKind, rules: TagRules): Loop => {
        const synced = (unread: readonly string[]): void => {
          if (kind === "Namespace" && !unread.includes("")) tags.namespacesRead();
          awaited.delete(kind);
          if (awaited.size === 0) sink.synced();
        };
        if (kind === "Namespace" && !rules.readsAnnotations) {
          const changed = (name: string, labels?: Labels): void => tags.set(kind, name, rules.tagsOf({ labels }));
          return (stop) => caches.namespaces.follow({ changed, synced }, stop);
        }
        const cache = caches.metadataCache(kind, ({ metadata }) => {
          const own = rules.tagsOf(metadata);
          return own.length === 0 ? undefined : own;
        });
        return (stop) => cache.follow({ changed: (key, own) => tags.set(kind, key, own), synced }, stop);
      };
      return runTogether(
        Array.from(tags.rules, ([kind, rules]) => follow(kind, rules)),
        signal,
      );
    },
  };
}
