import { readFileSync } from "node:fs";
import { join } from "node:path";
import { codeOf, messageOf, UserError } from "../runtime/errors.js";

/** What a cluster agent keeps in the state folder for itself, its runners and the commands. */
export const stateFiles = {
  /** `{"version": 1, "url": ...}`. The version covers the four files below as well. */
  address: "agent.json",
  adminToken: "admin_token",
  /** Only when Muster made it. */
  runnerToken: "auth_token",
  /** The certificate now served, for clients to trust. */
  certificate: "tls.crt",
  /** The self-signed key and certificate, in one file so that they always match. */
  keyPair: "self-signed.pem",
} as const;

export const stateVersion = 1;

/** The file's text, trimmed. Undefined when it is missing or empty. */
export function readStateFile(folder: string, name: string): string | undefined {
  const path = join(folder, name);
  try {
    return readFileSync(path, "utf8").trim() || undefined;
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
