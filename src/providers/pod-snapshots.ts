import type { ConfigSnapshot, StreamingProvider } from "../autodiscovery/provider.js";
import { annotationOrigin, type Origin } from "../integration/origin.js";
import type { Problem } from "../integration/problem.js";
import { describeSpot } from "../kubernetes/annotations/fault.js";
import type { ObjectCache } from "../kubernetes/cache/object-cache.js";
import type { PodRecord } from "../kubernetes/cache/pods.js";

/** A provider whose snapshots follow from a pod's identity and one part of its record. */
export function podProvider(
  name: string,
  pods: ObjectCache<PodRecord>,
  part: "declared" | "scraped",
  snapshotsOf: (pod: PodRecord) => readonly ConfigSnapshot[],
): StreamingProvider {
  return {
    name,
    stream(sink, signal) {
      const keysByPod = new Map<string, readonly string[]>();
      const changed = (pod: string, now: PodRecord | undefined, before: PodRecord | undefined): void => {
        if ((["identity", "place", part] as const).every((field) => now?.[field] === before?.[field])) return;
        const snapshots = now === undefined ? [] : snapshotsOf(now);
        const keys = snapshots.map(({ key }) => key);
        for (const key of keysByPod.get(pod) ?? []) if (!keys.includes(key)) sink.update({ key, configs: [] });
        for (const snapshot of snapshots)
          sink.update({ ...snapshot, scope: now?.place.file ?? now?.identity.namespace });
        if (keys.length === 0) keysByPod.delete(pod);
        else keysByPod.set(pod, keys);
      };
      return pods.follow({ changed, synced: (unread) => sink.synced(unread) }, signal);
    },
  };
}

/** Ends a source that is about a pod, so that a problem can be taken to that pod's owner. */
export function podLabel({ identity: { namespace, name } }: PodRecord): string {
  return ` (pod ${namespace}/${name})`;
}

export function podOrigin(kind: "annotation" | "prometheus", { identity: { namespace, name } }: PodRecord): Origin {
  return annotationOrigin(kind, { kind: "Pod", namespace, name });
}

/** Says of a manifest's pod that its checks cannot start yet. */
export function withWaiting(snapshot: ConfigSnapshot, pod: PodRecord, key: string): ConfigSnapshot {
  if (!pod.place.pending || !snapshot.configs.some(({ instances }) => instances.length > 0)) return snapshot;
  const reason = "It is waiting for a running pod. Give Muster the pods as kubectl prints them, with their status.";
  const message = `${describeSpot(pod.place, { key })}: ${reason}`;
  const waiting: Problem = { severity: "warning", source: snapshot.key, message };
  return { ...snapshot, problems: [...(snapshot.problems ?? []), waiting] };
}
