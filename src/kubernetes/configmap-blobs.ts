import type { BlobStore } from "../runtime/blobs.js";
import type { KubeClient } from "./client.js";
import type { KubeObject } from "./object-source.js";
import { describeTarget, ownLabels, type Target } from "./resources.js";

interface ConfigMap extends KubeObject {
  readonly binaryData?: { readonly records?: string };
}

/** Each blob is the ConfigMap `<prefix>-<name>`. It takes the verbs get, create and update. */
export class ConfigMapBlobs implements BlobStore {
  readonly #client: KubeClient;
  readonly #namespace: string;
  readonly #prefix: string;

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
    return {
      bytes: Buffer.from(found.binaryData?.records ?? "", "base64"),
      version: found.metadata.resourceVersion ?? "",
    };
  }

  async swap(name: string, bytes: Buffer, version: string | undefined): Promise<string | undefined> {
    const target = this.#target(name);
    const metadata = { name: target.name, resourceVersion: version, labels: ownLabels };
    const body: ConfigMap = { metadata, binaryData: { records: bytes.toString("base64") } };
    return (await this.#client.swap(target, body, { metadataOnly: true }))?.metadata.resourceVersion;
  }

  #target(name: string): Target & { readonly name: string } {
    return { kind: "ConfigMap", namespace: this.#namespace, name: `${this.#prefix}-${name}` };
  }
}
