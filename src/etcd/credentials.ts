// The replicas' tokens and certificate. Each is the plain text of a key `<prefix>credentials/<name>`, for `etcdctl` to change.
import { UserError } from "../runtime/errors.js";
import type { EtcdClient } from "./client.js";

const folder = "credentials/";

export async function readCredential(client: EtcdClient, name: string): Promise<string | undefined> {
  return (await client.get(folder + name))?.bytes.toString();
}

/** Adds the proposed values that etcd lacks, all at once, and gives what it then holds for each. */
export async function fillCredentials(
  client: EtcdClient,
  proposed: Readonly<Record<string, string>>,
): Promise<Record<string, string>> {
  // Whether this replica's swap or another's wins, the next round finds nothing missing.
  for (;;) {
    const stored = await client.names(folder);
    const missing = Object.entries(proposed).filter(([name]) => !stored.includes(name));
    if (missing.length === 0) break;
    if (missing.filter(([name]) => name.startsWith("tls.")).length === 1) {
      throw new UserError(
        `Only one of tls.crt and tls.key is under ${client.describe(folder)}. Give both, or neither.`,
      );
    }
    await client.swap(
      missing.map(([name, text]) => ({ name: folder + name, bytes: Buffer.from(text), version: undefined })),
    );
  }
  const read = async (name: string): Promise<[string, string]> => [name, (await readCredential(client, name)) ?? ""];
  return Object.fromEntries(await Promise.all(Object.keys(proposed).map(read)));
}
