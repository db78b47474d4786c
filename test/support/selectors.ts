import type { AutoConfig } from "../../src/autodiscovery/auto-config.js";
import type { ConfigSink } from "../../src/autodiscovery/provider.js";
import { parseCheckFile } from "../../src/providers/files/check-file.js";
import { type DiscoveryOptions, discover, MemoryObjects } from "./discovery.js";
import type { Manifest } from "./kube-store.js";

/** Discovery over `initial`, with check files that change at once. */
export async function selecting(initial: Manifest[], options: DiscoveryOptions = {}) {
  const objects = new MemoryObjects(...initial);
  const discovery = await discover({ objects, ...options });
  return { ...discovery, objects, write: fileWriter(discovery.autoConfig) };
}

/** The function that it returns writes a file named after its check, or without text deletes it. */
function fileWriter(autoConfig: AutoConfig) {
  const opened = new Promise<ConfigSink>((stream) => autoConfig.addProvider({ name: "file", stream }));
  return async (content?: string | object, check = "db") => {
    const text = typeof content === "object" ? JSON.stringify(content) : content;
    const path = `/conf.d/${check}.yaml`;
    const configs = text === undefined ? [] : (await parseCheckFile(text, check, path)).configs;
    (await opened).update({ key: `file:${path}`, configs });
    await autoConfig.onIdle();
  };
}

export const template = (selector: object, instance: object = { host: "%%host%%" }) => ({
  selector,
  instances: [instance],
});

export const namespace = (name: string, labels = {}): Manifest => ({ kind: "Namespace", metadata: { name, labels } });

export function resource(kind: string, spec: object, { status, ...metadata }: Manifest = {}): Manifest {
  return { kind, metadata: { name: "cart", namespace: "shop", ...metadata }, spec, ...(status && { status }) };
}

/** A rule of an Ingress. A path is of the type `Prefix` unless it says otherwise. */
export function rule(host: string | undefined, ...paths: (string | object)[]) {
  const backend = { service: { name: "cart", port: { number: 80 } } };
  const items = paths.map((path) => ({ backend, pathType: "Prefix", ...(typeof path === "string" ? { path } : path) }));
  return { host, ...(items.length > 0 && { http: { paths: items } }) };
}
