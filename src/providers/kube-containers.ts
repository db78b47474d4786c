import type { ConfigSnapshot, StreamingProvider } from "../autodiscovery/provider.js";
import { problemsOf } from "../kubernetes/annotations/fault.js";
import type { ObjectCache } from "../kubernetes/cache/object-cache.js";
import type { PodRecord } from "../kubernetes/cache/pods.js";
import { snapshotOf } from "./annotation-snapshot.js";
import { podLabel, podOrigin, podProvider, withWaiting } from "./pod-snapshots.js";

const provider = "kubernetes-container-allinone";

/** Templates from the annotations that a pod has for its containers. */
export function kubeContainersProvider(pods: ObjectCache<PodRecord>): StreamingProvider {
  return podProvider(provider, pods, "declared", snapshotsOf);
}

function snapshotsOf(pod: PodRecord): ConfigSnapshot[] {
  const { place, identity, declared } = pod;
  const origin = podOrigin("annotation", pod);
  const snapshots: ConfigSnapshot[] = [];
  if (declared.faults.length > 0) {
    const source = `kubernetes_pod://${identity.uid}${podLabel(pod)}`;
    snapshots.push({ key: source, configs: [], problems: problemsOf(declared.faults, place, source) });
  }
  for (const [name, { checks, lastGood }] of declared.containers) {
    if (checks === undefined) continue;
    const id = identity.containerIds.get(name);
    const source = `container:${id ?? name}${podLabel(pod)}`;
    const shared = {
      provider,
      source,
      origin,
      tenant: identity.namespace,
      adIdentifiers: id === undefined ? [] : [id],
    };
    if (id === undefined) snapshots.push(snapshotOf({ ...checks, configs: [] }, place, shared));
    else {
      // A restarted container has a new key, which must start from the last good version too.
      if (lastGood !== undefined) snapshots.push(snapshotOf(lastGood, place, shared));
      snapshots.push(withWaiting(snapshotOf(checks, place, shared), pod, checks.key));
    }
  }
  return snapshots;
}
