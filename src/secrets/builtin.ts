import { realpath } from "node:fs/promises";
import { dirname, join, sep } from "node:path";
import PQueue from "p-queue";
import { codeOf, messageOf } from "../runtime/errors.js";
import { readTextFile } from "../runtime/text.js";
import { type SecretSource, withoutTrailingBreaks } from "./source.js";

export type ReadKubeSecret = (namespace: string, name: string, key: string) => Promise<string>;

interface BuiltinOptions {
  readonly refreshMs: number;
  readonly removeTrailingLineBreak: boolean;
}

const maxFileBytes = 8192;
/** Reading a file costs next to nothing, so a rotated one is noticed sooner than other secrets. */
const fileRefreshMs = 5000;

/** `file@<path>` */
export function fileSource(options: BuiltinOptions): SecretSource {
  return prefixSource("file@", { ...options, refreshMs: Math.min(options.refreshMs, fileRefreshMs) }, async (path) => {
    const [target, folder] = await Promise.all([realpath(path), realpath(dirname(path))]).catch((error: unknown) => {
      throw codeOf(error) === "ENOENT" ? new Error(`the file ${path} does not exist; create or mount it`) : error;
    });
    if (!target.startsWith(join(folder, sep))) {
      throw new Error(`${path} is a link that leaves its folder; name the file that it points to`);
    }
    return readTextFile(target, maxFileBytes);
  });
}

/** `k8s_secret@<namespace>/<name>/<key>` */
export function kubeSecretSource(read: ReadKubeSecret | undefined, options: BuiltinOptions): SecretSource {
  return prefixSource("k8s_secret@", options, async (path) => {
    // A name such as `..` would lead out of the namespace that a tenant is confined to.
    const [, namespace, name, key] = /^([a-z\d][a-z\d-]*)\/([a-z\d][a-z\d.-]*)\/([\w.-]+)$/.exec(path) ?? [];
    if (!namespace || !name || !key) throw new Error("write it as k8s_secret@<namespace>/<name>/<key>");
    if (read === undefined) throw new Error("this process is not connected to a Kubernetes cluster");
    return read(namespace, name, key);
  });
}

function prefixSource(prefix: string, options: BuiltinOptions, read: (path: string) => Promise<string>): SecretSource {
  const queue = new PQueue({ concurrency: 8 });
  return {
    refreshMs: options.refreshMs,
    accepts: (handle) => handle.startsWith(prefix),
    async lookup(requests, signal) {
      await queue.addAll(
        requests.map(({ handle, settle }) => async () => {
          try {
            signal.throwIfAborted();
            const text = await read(handle.slice(prefix.length));
            const value = options.removeTrailingLineBreak ? withoutTrailingBreaks(text) : text;
            settle(value === "" ? { error: "its value is empty" } : { value });
          } catch (error) {
            settle({ error: messageOf(error) });
          }
        }),
      );
    },
  };
}
