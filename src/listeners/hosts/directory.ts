import type { AutoConfig } from "../../autodiscovery/auto-config.js";
import { selectorKey } from "../../autodiscovery/selection.js";
import type { Host } from "./host.js";
import type { HostService } from "./listener.js";

/** The hosts as discovery knows them now. A new alias or parent shows here, and restarts no check. */
export interface HostDirectory {
  /** Undefined for a service that is not a host. */
  get(serviceId: string): Host | undefined;
  all(): Host[];
}

export function hostDirectory({ resolver }: AutoConfig): HostDirectory {
  const servicesUnder = (key: string): Partial<HostService>[] =>
    Array.from(resolver.servicesByIdentifier.get(key), ({ service }) => service ?? {});
  return {
    get: (serviceId) => servicesUnder(serviceId).find(({ id }) => id === serviceId)?.host,
    all: () => servicesUnder(selectorKey("Host")).flatMap(({ host }) => host ?? []),
  };
}
