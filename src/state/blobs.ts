import { createHash } from "node:crypto";
import { join } from "node:path";
import { codeOf, messageOf, UserError } from "../runtime/errors.js";
import { readVerifiedFile, writeVerifiedFile } from "../runtime/verified-file.js";

export const maxBlobBytes = 1_000_000;

/** Named byte strings of up to `maxBlobBytes`, changed by compare-and-swap. Each error names its fix. */
export interface BlobStore {
  /** Such as `the ConfigMap muster/placement`, for messages. */
  describe(name: string): string;
  read(name: string): Promise<{ readonly bytes: Buffer; readonly version: string } | undefined>;
  /** Replaces `version`, or creates. Gives the new version, or undefined if the blob is no longer as expected. */
  swap(name: string, bytes: Buffer, version: string | undefined): Promise<string | undefined>;
}

/** Blobs as files. A swap is atomic within one store; between processes, the election admits one writer. */
export class FolderBlobs implements BlobStore {
  readonly #folder: string;
  #lastSwap: Promise<unknown> = Promise.resolve();

  constructor(folder: string) {
    this.#folder = folder;
  }

  describe(name: string): string {
    return `the file ${join(this.#folder, name)}`;
  }

  async read(name: string): ReturnType<BlobStore["read"]> {
    const bytes = await readVerifiedFile(join(this.#folder, name)).catch(explain("read"));
    return bytes && { bytes, version: versionOf(bytes) };
  }

  swap(name: string, bytes: Buffer, version: string | undefined): Promise<string | undefined> {
    const swap = this.#lastSwap.then(async () => {
      if ((await this.read(name))?.version !== version) return undefined;
      await writeVerifiedFile(join(this.#folder, name), bytes).catch(explain("write to"));
      return versionOf(bytes);
    });
    this.#lastSwap = swap.catch(() => {});
    return swap;
  }
}

function versionOf(bytes: Buffer): string {
  return createHash("sha256").update(bytes).digest("hex");
}

function explain(action: string): (error: unknown) => never {
  return (error) => {
    const fix = codeOf(error) === "ENOSPC" ? "Free some space" : "Mend it, or choose another with --state-dir";
    throw new UserError(`Cannot ${action} the state folder: ${messageOf(error)}. ${fix}.`, { cause: error });
  };
}
