import { serviceIdOf } from "../../integration/origin.js";
import type { Exclusion } from "../../kubernetes/annotations/exclusion.js";
import type { ObjectCache } from "../../kubernetes/cache/object-cache.js";
import type { PodRecord } from "../../kubernetes/cache/pods.js";
import type { Finder, SelectableService } from "./listener.js";
import { extraOf } from "./services.js";

/** A pod is checked for as long as it runs, ready or not: to lose its check with its readiness would hide the outage. */
export function findPods(pods: ObjectCache<PodRecord>, excludes: Exclusion): Finder {
  const serviceOf = ({ scope, identity, target, declared }: PodRecord): SelectableService => {
    const { namespace, name, uid } = identity;
    const ownChecks = [...declared.containers.values()].flatMap(
      ({ checks, lastGood }) => (lastGood ?? checks)?.names ?? [],
    );
    return {
      id: serviceIdOf("namedPod", `${namespace}/${name}`),
      scope,
      adIdentifiers: [],
      hosts: target.ip === undefined ? {} : { pod: target.ip },
      ports: target.ports,
      ready: target.isRunning,
      // Without its name, the metrics of a Deployment's pods could not be told apart.
      tags: target.tags.orchestrator,
      tagsByCardinality: target.tags,
      metricsExcluded: excludes({}, identity),
      extra: { ...extraOf(identity), pod_name: name, pod_uid: uid },
      object: { kind: "Pod", ...target.metadata, ownChecks },
    };
  };
  return ({ set, synced }, signal) => {
    const changed = (key: string, now: PodRecord | undefined): void =>
      set(key, now === undefined || now.place.pending ? undefined : { services: [serviceOf(now)] });
    return pods.follow({ changed, synced }, signal);
  };
}
