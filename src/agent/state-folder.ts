import { readFileSync } from "node:fs";
import { join } from "node:path";
import { writeFileAtomic } from "../runtime/atomic-file.js";
import { codeOf, messageOf, UserError } from "../runtime/errors.js";
import { copyOf } from "../runtime/verified-file.js";

/** What a cluster agent keeps in the state folder for itself, its runners and the commands. */
export const stateFiles = {
  /** `{"version": 1, "url": ...}`. The version covers the files below as well. */
  address: "agent.json",
  adminToken: "admin_token",
  readOnlyToken: "read_only_token",
  /** Only when Muster made it. */
  runnerToken: "auth_token",
  /** The certificate now served, for clients to trust. */
  certificate: "tls.crt",
  /** The self-signed key and certificate, in one file so that they always match. */
  keyPair: "self-signed.pem",
} as const;

export const stateVersion = 1;

/**
 * The file's text, trimmed. Undefined when it is missing or empty. People read, replace and delete these files, so
 * they have no checksum, and the copy stands in only for one that was cut short.
 */
export function readStateFile(folder: string, name: string): string | undefined {
  const text = textOf(folder, name);
  if (text === undefined) return undefined;
  const copy = textOf(folder, copyOf(name));
  return (copy?.startsWith(text) ? copy : text) || undefined;
}

/** Writes a state file and its copy. A restart that changes nothing works on a full disk. */
export async function writeStateFile(folder: string, name: string, given: string): Promise<void> {
  const text = given.trim();
  if (textOf(folder, name) === text && textOf(folder, copyOf(name)) === text) return;
  const path = join(folder, name);
  await writeFileAtomic(path, `${text}\n`, [copyOf(path)]).catch((error: unknown) => {
    if (readStateFile(folder, name) !== text) throw stateFolderError("write to", folder, error);
  });
}

function textOf(folder: string, name: string): string | undefined {
  try {
    return readFileSync(join(folder, name), "utf8").trim();
  } catch (error) {
    if (codeOf(error) === "ENOENT") return undefined;
    throw stateFolderError("read", folder, error);
  }
}

const faults: Readonly<Record<string, string>> = {
  EACCES: "this user may not. Run as its owner",
  ENOSPC: "its disk is full. Free some space",
  EROFS: "its file system is read-only. Mount a writable one",
  ENOTDIR: "a file stands in its path. Move that file",
};

export function stateFolderError(verb: string, folder: string, cause: unknown): UserError {
  const fault = faults[codeOf(cause) ?? ""] ?? `${messageOf(cause)}. Mend that`;
  return new UserError(`Cannot ${verb} the state folder ${folder}: ${fault}, or choose another with --state-dir.`, {
    cause,
  });
}

/** Where the cluster agent of this folder last listened. A damaged record counts as none: the next start rewrites it. */
export function storedUrl(folder: string): string | undefined {
  const text = readStateFile(folder, stateFiles.address) ?? "";
  let record: { version?: unknown; url?: unknown } | null;
  try {
    record = JSON.parse(text);
  } catch {
    return undefined;
  }
  if (typeof record?.version === "number" && record.version > stateVersion) {
    throw new UserError(
      `The state folder ${folder} has format ${record.version}, from a newer Muster. Upgrade, or choose another with --state-dir.`,
    );
  }
  return typeof record?.url === "string" && URL.canParse(record.url) ? record.url : undefined;
}
