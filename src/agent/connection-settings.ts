/** Reads the settings that say how to reach an HTTP server: its headers, its authority, and a client certificate. */
import { isHttpToken } from "../checks/http/nested-options.js";
import type { SecretAccess } from "../collector/host.js";
import type { Value } from "../integration/value.js";
import { UserError } from "../runtime/errors.js";
import { readTextFile } from "../runtime/text.js";
import { hasHandles } from "../secrets/handles.js";
import { revealSetting } from "../secrets/setting.js";
import type { ConnectOptions } from "../transport/connect.js";

type Secrets = Pick<SecretAccess, "reveal">;

/** An empty path means none. */
export interface ConnectionSettings {
  readonly headers: Readonly<Record<string, string>>;
  readonly ca_file: string;
  readonly cert_file: string;
  readonly key_file: string;
}

type Connection = Pick<ConnectionSettings, "headers"> & Pick<ConnectOptions, "ca" | "cert" | "key">;

/** Gives a function that reads a setting with its handles resolved. A value that has none is checked at once. */
export function revealing<V extends Value, T>(
  secrets: Secrets,
  key: string,
  value: V,
  read: (value: V) => T,
): () => Promise<T> {
  if (!hasHandles(value)) read(value);
  return async () => read(await revealSetting(secrets, key, value));
}

export async function readOptionalFile(path: string): Promise<string | undefined> {
  return path === "" ? undefined : readTextFile(path, 2 ** 20);
}

/** The function reads secrets and files anew at each call, so that rotation takes effect. `group` is their key. */
export function connectionReader(
  secrets: Secrets,
  group: string,
  { headers, ca_file, cert_file, key_file }: ConnectionSettings,
): () => Promise<Connection> {
  if (Object.keys(headers).some((name) => !isHttpToken(name))) {
    throw new UserError(`${group}.headers has a key that is no header name. Write each entry as \`Name: value\`.`);
  }
  if ((cert_file === "") !== (key_file === "")) {
    throw new UserError(`A client certificate needs its key. Set both ${group}.cert_file and ${group}.key_file.`);
  }
  return async () => ({
    headers: await revealSetting(secrets, `${group}.headers`, headers),
    ca: await readOptionalFile(ca_file),
    cert: await readOptionalFile(cert_file),
    key: await readOptionalFile(key_file),
  });
}
