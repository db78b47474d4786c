import type { ConfigSnapshot, StreamingProvider } from "../autodiscovery/provider.js";
import type { Followable } from "../kubernetes/cache/object-cache.js";

interface ObjectProviderOptions<Slim> {
  readonly name: string;
  readonly cache: Followable<Slim>;
  /** The parts of a record that its snapshots are made from. A change to any other part is passed over. */
  inputsOf(record: Slim): readonly unknown[];
  snapshotsOf(record: Slim): readonly ConfigSnapshot[];
}

/** A provider whose snapshots each follow from one Kubernetes object, and go when that object does. */
export function objectProvider<Slim extends { readonly scope: string }>(
  options: ObjectProviderOptions<Slim>,
): StreamingProvider {
  const { name, cache, inputsOf, snapshotsOf } = options;
  return {
    name,
    stream(sink, signal) {
      const keysByObject = new Map<string, readonly string[]>();
      const changed = (object: string, now: Slim | undefined, before: Slim | undefined): void => {
        if (now && before && inputsOf(now).every((input, index) => input === inputsOf(before)[index])) return;
        const snapshots = now === undefined ? [] : snapshotsOf(now);
        const keys = snapshots.map(({ key }) => key);
        for (const key of keysByObject.get(object) ?? []) if (!keys.includes(key)) sink.update({ key, configs: [] });
        for (const snapshot of snapshots) sink.update({ ...snapshot, scope: now?.scope });
        if (keys.length === 0) keysByObject.delete(object);
        else keysByObject.set(object, keys);
      };
      return cache.follow({ changed, synced: sink.synced }, signal);
    },
  };
}
