import { setImmediate } from "node:timers/promises";
import type { Settings } from "../../../src/agent/settings/table.js";
import { endpoint, MemoryObjects, pod, service, slice, startDiscovery } from "../../support/discovery.js";
import type { Manifest } from "../../support/kube-store.js";

export function monitor(kind: string, spec: Manifest, metadata: Manifest = {}): Manifest {
  return {
    apiVersion: "monitoring.coreos.com/v1",
    kind,
    metadata: { name: "cart", namespace: "shop", ...metadata },
    spec,
  };
}

const selector = { matchLabels: { app: "cart" } };

export const serviceMonitor = (fields: Manifest = {}, spec: Manifest = {}, metadata?: Manifest) =>
  monitor("ServiceMonitor", { selector, endpoints: [{ port: "web", ...fields }], ...spec }, metadata);

export const podMonitor = (fields: Manifest = {}, spec: Manifest = {}) =>
  monitor("PodMonitor", { selector, podMetricsEndpoints: [{ port: "http", ...fields }], ...spec });

export const cartService = service({}, { labels: { app: "cart", "app.kubernetes.io/part-of": "store" } });

export function cartPod(name = "cart-a", podIP = "10.244.1.4", { status, ...metadata }: Manifest = {}): Manifest {
  const containers = [
    { name: "app", image: "cart:1", ports: [{ name: "http", containerPort: 8080 }] },
    { name: "proxy", image: "proxy:1", ports: [{ name: "admin", containerPort: 9901 }] },
  ];
  return pod(
    {},
    { name, labels: { app: "cart", tier: "web" }, spec: { containers }, status: { podIP, ...status }, ...metadata },
  );
}

export const cart = [cartService, cartPod(), slice("cart-1", [endpoint("10.244.1.4", "cart-a")])];

/** Discovery with monitors on, over objects in memory. Each change resolves to what the scheduler was then told. */
export async function monitored(
  initial: Manifest[],
  settings: Partial<Settings> = {},
  objects = new MemoryObjects(...initial),
) {
  const others = { config_providers: [], listeners: [] };
  const discovery = startDiscovery({ objects, settings: { ...others, "monitors.enabled": true, ...settings } });
  const settled = async () => {
    for (let turn = 0; turn < 20; turn++) await setImmediate();
    return discovery.changes();
  };
  if (objects.stalled.size === 0) await discovery.autoConfig.whenSynced();
  await settled();
  return {
    ...discovery,
    objects,
    settled,
    watched: () =>
      objects.watches
        .map(({ request }) => request.kind)
        .filter((kind) => kind !== "Check")
        .sort(),
    set(...changed: Manifest[]) {
      for (const object of changed) objects.set(object);
      return settled();
    },
    delete(object: Manifest) {
      objects.delete(object);
      return settled();
    },
  };
}
