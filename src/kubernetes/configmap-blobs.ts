import type { BlobStore } from "../state/blobs.js";
import type { KubeClient } from "./client.js";
import type { KubeObject } from "./object-source.js";
import { describeTarget, ownLabels, type Target } from "./resources.js";

interface ConfigMap extends KubeObject {
  readonly binaryData?: { readonly records?: string | undefined };
}

/** Each blob is the ConfigMap `<prefix>-<name>`. It takes the verbs get, create and update. */
export class ConfigMapBlobs implements BlobStore {
  readonly #client: KubeClient;
  readonly #namespace: string;
  readonly #prefix: string;
  /** Each ConfigMap as last seen, without its records. An update replaces the object, so it must repeat the rest. */
  readonly #seen = new Map<string, ConfigMap>();

  constructor(client: KubeClient, namespace: string, prefix: string) {
    this.#client = client;
    this.#namespace = namespace;
    this.#prefix = prefix;
  }

  describe(name: string): string {
    return describeTarget(this.#target(name));
  }

  async read(name: string): ReturnType<BlobStore["read"]> {
    const found = await this.#client.get<ConfigMap>(this.#target(name));
    if (found === undefined) return undefined;
    this.#seen.set(name, { ...found, binaryData: { ...found.binaryData, records: undefined } });
    return {
      bytes: Buffer.from(found.binaryData?.records ?? "", "base64"),
      version: found.metadata.resourceVersion ?? "",
    };
  }

  async swap(name: string, bytes: Buffer, version: string | undefined): Promise<string | undefined> {
    const target = this.#target(name);
    const before: ConfigMap | undefined =
      version === undefined ? { metadata: { name: target.name } } : this.#seen.get(name);
    if (before === undefined || before.metadata.resourceVersion !== version) return undefined;
    const body: ConfigMap = {
      ...before,
      metadata: { ...before.metadata, labels: { ...ownLabels, ...before.metadata.labels } },
      binaryData: { ...before.binaryData, records: bytes.toString("base64") },
    };
    const written = await this.#client.swap(target, body, { metadataOnly: true });
    if (written !== undefined) this.#seen.set(name, { ...before, metadata: written.metadata });
    return written?.metadata.resourceVersion;
  }

  #target(name: string): Target & { readonly name: string } {
    return { kind: "ConfigMap", namespace: this.#namespace, name: `${this.#prefix}-${name}` };
  }
}
