import { randomUUID } from "node:crypto";

// biome-ignore lint/suspicious/noExplicitAny: tests reach into objects of every kind.
export type Manifest = Record<string, any>;

export class ApiFailure extends Error {
  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

export interface Change {
  readonly plural: string;
  readonly version: number;
  readonly before?: Manifest;
  readonly after?: Manifest;
}

/** The fake API server's objects, and the history of their changes. */
export class FakeStore {
  version = 1;
  /** A watch cannot start before this version. */
  oldest = 0;
  history: Change[] = [];
  readonly listeners = new Set<(change: Change) => void>();
  #objects = new Map<string, Manifest>();
  #addresses = 0;

  list(plural: string): Manifest[] {
    const keys = [...this.#objects.keys()].filter((key) => key.startsWith(`${plural}/`));
    return keys.sort().map((key) => this.#objects.get(key)!);
  }

  get(plural: string, namespace: string | undefined, name: string): Manifest {
    const object = this.#objects.get(`${plural}/${namespace}/${name}`);
    if (!object) throw new ApiFailure(404, `${plural} "${name}" not found`);
    return object;
  }

  create(plural: string, namespace: string | undefined, body: Manifest): Manifest {
    const { name } = body.metadata;
    if (!/^[a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?$/.test(name)) throw new ApiFailure(422, `"${name}" is invalid`);
    if (namespace !== undefined) this.get("namespaces", undefined, namespace);
    if (this.#objects.has(`${plural}/${namespace}/${name}`)) {
      throw new ApiFailure(409, `${plural} "${name}" already exists`);
    }
    const metadata = { ...body.metadata, namespace, uid: randomUUID(), creationTimestamp: new Date().toISOString() };
    return this.#commit(plural, undefined, { ...body, metadata });
  }

  update(plural: string, before: Manifest, body: Manifest): Manifest {
    const { name, namespace, uid, creationTimestamp, resourceVersion } = before.metadata;
    if ((body.metadata.resourceVersion ?? resourceVersion) !== resourceVersion) {
      throw new ApiFailure(409, `Operation cannot be fulfilled on ${plural} "${name}": the object has been modified`);
    }
    if (before.immutable) throw new ApiFailure(422, `"${name}" is invalid: data: Forbidden: field is immutable`);
    const metadata = { ...body.metadata, namespace, uid, creationTimestamp };
    return this.#commit(plural, before, { ...body, metadata });
  }

  delete(plural: string, before: Manifest): Manifest {
    this.#objects.delete(`${plural}/${before.metadata.namespace}/${before.metadata.name}`);
    this.#record({ plural, version: ++this.version, before });
    return before;
  }

  /** Forgets the history, as etcd's compaction and a restart of the API server do. */
  compact() {
    this.history = [];
    this.oldest = this.version;
  }

  backUp() {
    const [objects, version] = [structuredClone(this.#objects), this.version];
    return async () => {
      this.#objects = objects;
      this.version = version;
      this.compact();
    };
  }

  #commit(plural: string, before: Manifest | undefined, after: Manifest): Manifest {
    if (plural === "services") after.spec = this.#serviceDefaults(after.spec ?? {}, before);
    const stored = Object.values<string>(after.binaryData ?? {}).map((data) => Buffer.byteLength(data, "base64"));
    if (stored.reduce((sum, size) => sum + size, 0) > 1024 * 1024) {
      throw new ApiFailure(422, "Too long: may not be more than 1048576 bytes");
    }
    const isEdited = JSON.stringify(after.spec) !== JSON.stringify(before?.spec);
    if (plural === "checks") after.metadata.generation = (before?.metadata.generation ?? 0) + Number(isEdited);
    after.metadata.resourceVersion = String(++this.version);
    this.#objects.set(`${plural}/${after.metadata.namespace}/${after.metadata.name}`, after);
    this.#record({ plural, version: this.version, before, after });
    return after;
  }

  #serviceDefaults(spec: Manifest, before: Manifest | undefined): Manifest {
    const ports = spec.ports?.map((port: Manifest) => ({ protocol: "TCP", targetPort: port.port, ...port }));
    if (spec.type === "ExternalName") return { ...spec, ports };
    const next = 256 + this.#addresses++;
    const clusterIP = spec.clusterIP ?? before?.spec.clusterIP ?? `10.96.${next >> 8}.${next & 255}`;
    return { type: "ClusterIP", clusterIPs: [clusterIP], ...spec, clusterIP, ports };
  }

  #record(change: Change) {
    this.history.push(change);
    for (const listener of this.listeners) listener(change);
  }
}

/** RFC 7386. */
export function mergePatch(target: unknown, patch: unknown): Manifest {
  if (typeof patch !== "object" || patch === null || Array.isArray(patch)) return patch as Manifest;
  const merged: Manifest = typeof target === "object" && !Array.isArray(target) ? { ...target } : {};
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) delete merged[key];
    else merged[key] = mergePatch(merged[key], value);
  }
  return merged;
}
