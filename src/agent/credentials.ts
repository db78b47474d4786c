import { createPrivateKey, randomBytes, X509Certificate } from "node:crypto";
import { link, rm } from "node:fs/promises";
import { join } from "node:path";
import { writeFileAtomic } from "../runtime/atomic-file.js";
import { codeOf, messageOf, UserError } from "../runtime/errors.js";
import type { KeyPair } from "../transport/server.js";
import { checkedToken, givenRunnerToken, minTokenLength, readSettingFile } from "./connection.js";
import type { Settings } from "./settings/table.js";
import { readStateFile, stateFiles, stateFolderError, writeStateFile } from "./state-folder.js";

export interface Credentials {
  /** As it was at the start. */
  readonly runnerToken: string;
  /** The runners' token as its file or the Secret has it now. Undefined when it has been removed there. */
  readRunnerToken(): Promise<string | undefined>;
  readonly adminToken: string;
  readonly readOnlyToken: string;
  readonly tls: KeyPair;
  /** Leaves them in the state folder, for commands and runners to find. */
  publish(runnerToken: string): Promise<void>;
}

/** The Secret, or the keys of etcd, through which replicas share their credentials. */
export interface SharedCredentials {
  /** Such as `the Secret muster-credentials`, for messages. */
  readonly description: string;
  /** The source under which a problem with them is shown. */
  readonly source: string;
  /** Offers values for its keys, and returns what it holds. Undefined when it is out of reach. */
  fill(proposed: Record<string, string>): Promise<Record<string, string> | undefined>;
  /** As `fill` for one key that Muster can do without. It tries once, and a failure is no problem. */
  offer(key: string, value: string): Promise<string | undefined>;
  read(key: string): Promise<string | undefined>;
}

/**
 * The operator's values come first, then what the replicas share, then the state folder, which gets new ones
 * if it has none. Nothing there is replaced yet: another cluster agent may be using it.
 */
export async function loadCredentials(
  settings: Settings,
  names: readonly string[],
  shared?: SharedCredentials,
): Promise<Credentials> {
  const folder = settings.state_dir;
  const givenAdmin = settings["cluster_agent.admin_token"].trim();
  const given = {
    runner: givenRunnerToken(settings),
    admin: givenAdmin && checkedToken("cluster_agent.admin_token", givenAdmin),
    tls: givenKeyPair(settings),
  };

  const own: Record<string, string> = {};
  if (!given.runner) own.token = await keepOnce(folder, stateFiles.runnerToken, isToken, newToken);
  if (!given.admin) own["admin-token"] = await keepOnce(folder, stateFiles.adminToken, isToken, newToken);
  if (!given.tls) {
    const pem = await keepOnce(
      folder,
      stateFiles.keyPair,
      (text) => faultOf(splitPem(text)) === undefined,
      async () => {
        const { selfSigned } = await import("./self-signed.js");
        return joinPem(await selfSigned(names));
      },
    );
    ({ cert: own["tls.crt"], key: own["tls.key"] } = splitPem(pem));
  }

  const filled = Object.keys(own).length > 0 ? await shared?.fill(own) : undefined;
  const chosen = { ...own, ...filled };
  const secret = shared?.description ?? folder;
  const runnerToken = given.runner ?? checkedToken(`The key "token" of ${secret}`, chosen.token?.trim() ?? "");
  const adminToken =
    given.admin || checkedToken(`The key "admin-token" of ${secret}`, chosen["admin-token"]?.trim() ?? "");
  const tls = given.tls ?? checkedPair({ cert: chosen["tls.crt"] ?? "", key: chosen["tls.key"] ?? "" }, secret);
  const readOnlyToken = await loadReadOnlyToken(settings, filled && shared);
  unlikeReadOnly(adminToken, readOnlyToken);
  const forRunners = (token: string): string => unlikeReadOnly(unlikeAdmin(token, adminToken), readOnlyToken);
  return {
    runnerToken: forRunners(runnerToken),
    async readRunnerToken() {
      if (given.runner) return forRunners(givenRunnerToken(settings) ?? given.runner);
      const text = shared ? (await shared.read("token"))?.trim() : readStateFile(folder, stateFiles.runnerToken);
      const origin = shared ? `The key "token" of ${secret}` : `The token in ${join(folder, stateFiles.runnerToken)}`;
      return text ? forRunners(checkedToken(origin, text)) : undefined;
    },
    adminToken,
    readOnlyToken,
    tls,
    async publish(current) {
      if (!given.runner) await writeStateFile(folder, stateFiles.runnerToken, current);
      if (!given.tls) await writeStateFile(folder, stateFiles.keyPair, joinPem(tls));
      await writeStateFile(folder, stateFiles.adminToken, adminToken);
      await writeStateFile(folder, stateFiles.readOnlyToken, readOnlyToken);
    },
  };
}

/** Those of the state folder that no setting replaces, by the keys under which replicas share them. It makes none. */
export function storedCredentials(settings: Settings): Map<string, string> {
  const read = (name: string, given: string | undefined): string =>
    (given ? undefined : readStateFile(settings.state_dir, name)) ?? "";
  const { cert, key } = splitPem(read(stateFiles.keyPair, settings["cluster_agent.tls_cert_file"]));
  const all = Object.entries({
    token: read(stateFiles.runnerToken, givenRunnerToken(settings)),
    "admin-token": read(stateFiles.adminToken, settings["cluster_agent.admin_token"]),
    "read-only-token": read(stateFiles.readOnlyToken, settings["cluster_agent.read_only_token"]),
    ...(faultOf({ cert, key }) === undefined && { "tls.crt": cert, "tls.key": key }),
  });
  return new Map(all.filter(([, text]) => text !== ""));
}

/** It is shared apart from the others, since a Secret that has all of those need not be writable. */
async function loadReadOnlyToken(settings: Settings, shared: SharedCredentials | undefined): Promise<string> {
  const given = settings["cluster_agent.read_only_token"].trim();
  if (given !== "") return checkedToken("cluster_agent.read_only_token", given);
  const own = await keepOnce(settings.state_dir, stateFiles.readOnlyToken, isToken, newToken);
  const origin = `The key "read-only-token" of ${shared?.description}`;
  return checkedToken(origin, (await shared?.offer("read-only-token", own))?.trim() ?? own);
}

function unlikeReadOnly(token: string, readOnlyToken: string): string {
  if (token !== readOnlyToken) return token;
  throw new UserError(
    "The read-only token equals the admin's or the runners', so it could do more than read. Choose another for cluster_agent.read_only_token.",
  );
}

function unlikeAdmin(runnerToken: string, adminToken: string): string {
  if (runnerToken !== adminToken) return runnerToken;
  throw new UserError(
    "The admin token equals the runners' token, so every runner could give commands. Choose another for cluster_agent.admin_token.",
  );
}

/** The operator's certificate and key, as the files are now. */
export function givenKeyPair(settings: Settings): KeyPair | undefined {
  const { "cluster_agent.tls_cert_file": certFile, "cluster_agent.tls_key_file": keyFile } = settings;
  if (certFile === "" && keyFile === "") return undefined;
  if (certFile === "" || keyFile === "")
    throw new UserError("Set cluster_agent.tls_cert_file and cluster_agent.tls_key_file together.");
  const pair = {
    cert: readSettingFile("cluster_agent.tls_cert_file", certFile),
    key: readSettingFile("cluster_agent.tls_key_file", keyFile),
  };
  return checkedPair(pair, `${certFile} and ${keyFile}`);
}

/** When two processes start on one empty folder, both end up with the first one's value. */
async function keepOnce(
  folder: string,
  name: string,
  isSound: (text: string) => boolean,
  make: () => string | Promise<string>,
): Promise<string> {
  const stored = (): string | undefined => {
    const text = readStateFile(folder, name);
    return text !== undefined && isSound(text) ? text : undefined;
  };
  const found = stored();
  if (found !== undefined) return found;
  const made = await make();
  const draft = `${name}.${randomBytes(4).toString("hex")}.tmp`;
  await writeFileAtomic(join(folder, draft), `${made.trim()}\n`).catch((error: unknown) => {
    throw stateFolderError("write to", folder, error);
  });
  const lost = await link(join(folder, draft), join(folder, name)).catch(
    (error: unknown) => codeOf(error) === "EEXIST",
  );
  await rm(join(folder, draft));
  return (lost && stored()) || made;
}

function newToken(): string {
  return randomBytes(32).toString("hex");
}

function isToken(text: string): boolean {
  return text.length >= minTokenLength && !/[^!-~]/.test(text);
}

function joinPem({ key, cert }: KeyPair): string {
  return `${key.trim()}\n${cert.trim()}\n`;
}

function splitPem(text: string): KeyPair {
  const at = text.indexOf("-----BEGIN CERTIFICATE-----");
  return { key: text.slice(0, at), cert: text.slice(at) };
}

function checkedPair(pair: KeyPair, origin: string): KeyPair {
  const fault = faultOf(pair);
  if (fault === undefined) return pair;
  throw new UserError(`Cannot serve TLS from ${origin}: ${fault}. Give a PEM certificate and its unencrypted PEM key.`);
}

export function faultOf({ cert, key }: KeyPair): string | undefined {
  try {
    return new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))
      ? undefined
      : "the key belongs to another certificate";
  } catch (error) {
    return messageOf(error);
  }
}
