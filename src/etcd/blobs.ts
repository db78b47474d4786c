import type { BlobStore } from "../state/blobs.js";
import type { EtcdClient } from "./client.js";

/** Each blob is the key `<prefix>records/<name>`. */
export class EtcdBlobs implements BlobStore {
  readonly #client: EtcdClient;

  constructor(client: EtcdClient) {
    this.#client = client;
  }

  describe(name: string): string {
    return this.#client.describe(`records/${name}`);
  }

  read(name: string): ReturnType<BlobStore["read"]> {
    return this.#client.get(`records/${name}`);
  }

  swap(name: string, bytes: Buffer, version: string | undefined): Promise<string | undefined> {
    return this.#client.swap([{ name: `records/${name}`, bytes, version }]);
  }
}
