/** Services and their endpoints, as selectors see them. */
import { endpointsScheme } from "../../autodiscovery/identifiers.js";
import type { SelectableObject, Service } from "../../autodiscovery/listener.js";
import { asEndpoints } from "../../autodiscovery/selectable.js";
import { parseServiceId, serviceIdOf } from "../../integration/origin.js";
import { readChecks } from "../../kubernetes/annotations/checks.js";
import type { Exclusion } from "../../kubernetes/annotations/exclusion.js";
import { metadataOf } from "../../kubernetes/cache/metadata.js";
import { type ObjectCache, reuse, scopeOf } from "../../kubernetes/cache/object-cache.js";
import { type ServiceRecord, targetOf } from "../../kubernetes/cache/services.js";
import type { KubeService } from "../../kubernetes/cache/shapes.js";
import type { SliceRecord } from "../../kubernetes/cache/slices.js";
import type { Clock } from "../../runtime/clock.js";
import { type Loop, runTogether } from "../../runtime/loops.js";
import { SetMap } from "../../runtime/set-map.js";
import { type EndpointSink, trackEndpoints } from "../kube-endpoints.js";
import { serviceOf } from "../kube-services.js";
import type { Finder, SelectableService } from "./listener.js";

/** It comes from a watch of its own, so that nobody pays for labels and annotations until a selector needs them. */
export interface LabelledService extends Pick<ServiceRecord, "id" | "scope" | "target"> {
  readonly object: SelectableObject;
}

export function slimLabelled(
  service: KubeService,
  previous: LabelledService | undefined,
  excludes: Exclusion,
): LabelledService {
  const metadata = metadataOf(service);
  const { namespace, name, annotations } = metadata;
  const ownChecks = readChecks(annotations, "service")?.names;
  const endpointChecks = readChecks(annotations, "endpoints")?.names;
  return reuse(previous, {
    id: serviceIdOf("service", `${namespace}/${name}`),
    scope: scopeOf(service),
    // Only the settings exclude it here. Its exclude annotation is an opt-out, which a template may refuse.
    target: reuse(previous?.target, targetOf(service, excludes({}, metadata))),
    object: { kind: "Service", ...metadata, ownChecks, endpointChecks },
  });
}

/** `%%kube_namespace%%` and `%%kube_name%%`. */
export function extraOf({ namespace, name }: Pick<SelectableObject, "namespace" | "name">): Service["extra"] {
  return { namespace, name };
}

/** A wide selector meets headless Services as a matter of course, so they give a warning and no error. */
const headless = {
  noHostReason: 'The Service is headless, so it has no cluster IP. Check its pods instead, with "kind: Endpoints".',
  hostPending: true,
};

function selectableOf(record: LabelledService): SelectableService {
  const { object, target } = record;
  return {
    extra: extraOf(object),
    ...serviceOf(record),
    ...(target.address === "None" && headless),
    adIdentifiers: [],
    object,
  };
}

export function findServices(services: ObjectCache<LabelledService>): Finder {
  return ({ set, synced }, signal) =>
    services.follow({ changed: (key, now) => set(key, now && { services: [selectableOf(now)] }), synced }, signal);
}

/** Each ready endpoint of every Service, with that Service's labels and annotations. */
export function findEndpoints(
  services: ObjectCache<LabelledService>,
  slices: ObjectCache<SliceRecord>,
  clock: Clock,
): Finder {
  return (sink, signal) => {
    const endpoints = new Map<string, Service>();
    const idsByService = new SetMap<string, string>();
    const show = (id: string): void => {
      const { path, owner } = parseServiceId(id);
      const [endpoint, record] = [endpoints.get(id), services.records.get(owner)];
      const object = record && asEndpoints(record.object);
      sink.set(
        path,
        endpoint && object && { services: [{ extra: extraOf(object), ...endpoint, adIdentifiers: [], object }] },
      );
    };
    let want: (identifier: string, isWanted: boolean) => void = () => {};
    const inner: EndpointSink = {
      set(endpoint) {
        endpoints.set(endpoint.id, endpoint);
        idsByService.add(parseServiceId(endpoint.id).owner, endpoint.id);
        show(endpoint.id);
      },
      delete(id) {
        endpoints.delete(id);
        idsByService.delete(parseServiceId(id).owner, id);
        show(id);
      },
      synced: (unread = []) => sink.synced(unread),
      watchDemand(listener) {
        want = listener;
        for (const key of services.records.keys()) want(endpointsScheme + key, true);
      },
    };
    const changed = (key: string, now: LabelledService | undefined): void => {
      for (const id of idsByService.get(key)) show(id);
      want(endpointsScheme + key, now !== undefined);
    };
    const tracked: Loop = (stop) => trackEndpoints({ services, slices, clock }, inner, stop);
    return runTogether([(stop) => services.follow({ changed, synced() {} }, stop), tracked], signal);
  };
}
