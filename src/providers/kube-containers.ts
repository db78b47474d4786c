import type { ConfigSnapshot, StreamingProvider } from "../autodiscovery/provider.js";
import { problemsOf } from "../kubernetes/annotations/fault.js";
import type { ObjectCache } from "../kubernetes/cache/object-cache.js";
import type { PodRecord } from "../kubernetes/cache/pods.js";
import { podFields, snapshotOf, withWaiting } from "./annotation-snapshot.js";
import { objectProvider } from "./object-provider.js";

const provider = "kubernetes-container-allinone";

/** Templates from the annotations that a pod has for its containers. */
export function kubeContainersProvider(cache: ObjectCache<PodRecord>): StreamingProvider {
  return objectProvider({
    name: provider,
    cache,
    inputsOf: (pod) => [pod.identity, pod.place, pod.declared],
    snapshotsOf,
  });
}

function snapshotsOf(pod: PodRecord): ConfigSnapshot[] {
  const { place, identity, declared } = pod;
  const snapshots: ConfigSnapshot[] = [];
  if (declared.faults.length > 0) {
    const { source } = podFields("annotation", pod, `kubernetes_pod://${identity.uid}`);
    snapshots.push({ key: source, configs: [], problems: problemsOf(declared.faults, place, source) });
  }
  for (const [name, { checks, lastGood }] of declared.containers) {
    if (checks === undefined) continue;
    const id = identity.containerIds.get(name);
    const adIdentifiers = id === undefined ? [] : [id];
    const shared = { provider, ...podFields("annotation", pod, `container:${id ?? name}`), adIdentifiers };
    if (id === undefined) snapshots.push(snapshotOf({ ...checks, configs: [] }, place, shared));
    else {
      // A restarted container has a new key, which must start from the last good version too.
      if (lastGood !== undefined) snapshots.push(snapshotOf(lastGood, place, shared));
      snapshots.push(withWaiting(snapshotOf(checks, place, shared), pod, checks.key));
    }
  }
  return snapshots;
}
