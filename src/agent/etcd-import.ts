/** `muster etcd import`: copies what a cluster agent kept in its state folder to etcd. */
import { readdir, realpath } from "node:fs/promises";
import { join } from "node:path";
import type { EtcdClient } from "../etcd/client.js";
import { EtcdLeaseStore } from "../etcd/lease-store.js";
import { systemClock } from "../runtime/clock.js";
import { codeOf, UserError } from "../runtime/errors.js";
import { FolderBlobs } from "../state/blobs.js";
import { FolderLease } from "../state/folder-lease.js";
import { tryHostLock } from "../state/host-lock.js";
import { seal, unseal } from "../state/sealed.js";
import { decodeShard, encodeShard } from "../state/shard-format.js";
import type { AgentContext } from "./context.js";
import { storedCredentials } from "./credentials.js";
import { connectEtcd } from "./etcd.js";
import type { Settings } from "./settings/table.js";
import { stateFolderError } from "./state-folder.js";

interface Imported {
  readonly prefix: string;
  readonly copied: number;
  /** Keys that an earlier, interrupted import has copied. */
  readonly present: number;
}

export async function importStateFolder(context: AgentContext): Promise<Imported> {
  const { settings } = context;
  const folder = settings.state_dir;
  if (settings["etcd.endpoints"].length === 0)
    throw new UserError("There is no etcd to import to. Set etcd.endpoints.");
  const client = connectEtcd(context);
  const names = await recordNames(folder);
  // The folder's leader holds this lock, so none can change the records while they are copied.
  const unlock = await tryHostLock(await realpath(folder));
  try {
    if (!unlock || (await new FolderLease(folder, settings.leader_lease_duration, systemClock).isElsewhere())) {
      throw new UserError(`A cluster agent is running on the state folder ${folder}. Stop it first.`);
    }
    return await copy(client, await valuesOf(settings, names));
  } finally {
    await unlock?.();
    client.close();
  }
}

async function recordNames(folder: string): Promise<string[]> {
  const files = await readdir(join(folder, "records")).catch((error: unknown) => {
    if (codeOf(error) === "ENOENT") return [];
    throw stateFolderError("read", folder, error);
  });
  // `configs-of-*` belong to the runners that share the folder.
  const names = files.flatMap((file) => /^(?!configs-of-)[\w-]+(?=(\.copy)?$)/.exec(file)?.[0] ?? []);
  if (names.length > 0) return [...new Set(names)];
  throw new UserError(`The state folder ${folder} holds no records. Give the cluster agent's --state-dir.`);
}

/** By their keys in etcd, without the prefix. */
async function valuesOf(settings: Settings, names: readonly string[]): Promise<Map<string, Buffer>> {
  const values = new Map<string, Buffer>();
  const credentials = storedCredentials(settings);
  for (const [name, text] of credentials) values.set(`credentials/${name}`, Buffer.from(text));
  const adminToken = credentials.get("admin-token") ?? settings["cluster_agent.admin_token"].trim();
  const blobs = new FolderBlobs(join(settings.state_dir, "records"));
  for (const name of names) {
    const { bytes = Buffer.alloc(0) } = (await blobs.read(name)) ?? {};
    const isSealed = name.startsWith("configs-");
    values.set(`records/${name}`, isSealed ? await resealed(bytes, adminToken, blobs.describe(name)) : bytes);
  }
  return values;
}

/** In a folder, the key to the last good configs is sealed with no secret. Replicas open it with one of theirs. */
async function resealed(bytes: Buffer, secret: string, where: string): Promise<Buffer> {
  const shard = await decodeShard(bytes, Infinity, where);
  const keyAt = shard?.items.findIndex((item, at) => at % 2 === 0 && item === "key/0") ?? -1;
  if (shard === undefined || keyAt < 0) return bytes;
  const { items, ...header } = shard;
  return encodeShard(header, items.with(keyAt + 1, await seal(unseal(items[keyAt + 1] ?? "", [""]), secret)));
}

async function copy(client: EtcdClient, values: ReadonlyMap<string, Buffer>): Promise<Imported> {
  const prefix = client.keyOf("");
  const isOurs = async (name: string): Promise<boolean> => {
    const stored = await client.get(name);
    return stored !== undefined && values.get(name)?.equals(stored.bytes) === true;
  };
  const refusal = (name: string, effect: string): UserError => {
    const fix = /^(records|credentials)\//.test(name)
      ? `If that is from a cluster agent that started too early, stop it, delete the keys under ${prefix}, and import again. Otherwise choose another etcd.prefix.`
      : "Choose another etcd.prefix.";
    return new UserError(`${effect}, since ${client.describe(name)} holds other data. ${fix}`);
  };
  const present = (await client.names("")).filter((name) => name !== "leader");
  for (const name of present) if (!(await isOurs(name))) throw refusal(name, "Nothing was copied");

  await new EtcdLeaseStore(client).markAsUsed(Date.now());
  for (const [name, bytes] of values) {
    const isWritten = (await client.swap([{ name, bytes, version: undefined }])) !== undefined;
    if (!isWritten && !(await isOurs(name))) throw refusal(name, "The import has stopped");
  }
  return { prefix, copied: values.size - present.length, present: present.length };
}
