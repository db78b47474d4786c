import { readFileSync } from "node:fs";
import { httpsUrl } from "../runtime/address.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { decodeText } from "../runtime/text.js";
import { ApiClient } from "../transport/client.js";
import type { Environment } from "./context.js";

import type { Settings } from "./settings/table.js";
import { readStateFile, stateFiles, storedUrl } from "./state-folder.js";

/** The settings that say how to reach a cluster agent. */
export const connectionKeys = [
  "state_dir",
  "cluster_agent.url",
  "cluster_agent.kubernetes_service_name",
  "cluster_agent.ca_file",
  "cluster_agent.token",
  "cluster_agent.admin_token",
  "cluster_agent.auth_token",
  "cluster_agent.auth_token_file",
] as const;

export type ConnectionSettings = Pick<Settings, (typeof connectionKeys)[number]>;

const rereadMs = 1000;
export const minTokenLength = 32;

/** The URLs of `cluster_agent.url`, as written. A variable may hold them as a JSON list. */
export function givenAgentUrls(settings: ConnectionSettings): string[] {
  return settings["cluster_agent.url"].replace(/^\s*\[\s*"|"\s*]\s*$/g, "").match(/[^\s,"]+/g) ?? [];
}

export function withScheme(address: string): string {
  return address.includes("://") ? address : `https://${address}`;
}

function checkedUrl(given: string): string {
  const url = withScheme(given);
  if (/^https:/i.test(url) && URL.canParse(url)) return url.replace(/\/+$/, "");
  throw new UserError(
    `Bad value ${JSON.stringify(given)} for --url or cluster_agent.url: write it as https://HOST:PORT.`,
  );
}

/** The setting, else the state folder, else the variables that Kubernetes makes for the Service. */
export function findAgentUrls(settings: ConnectionSettings, env: Environment): string[] {
  const given = givenAgentUrls(settings);
  if (given.length > 0) return given.map(checkedUrl);
  const [host, port] = [serviceVariable(settings, env, "HOST"), serviceVariable(settings, env, "PORT")];
  const found = storedUrl(settings.state_dir) ?? (host && port ? httpsUrl(host, port) : undefined);
  return found === undefined ? [] : [found];
}

export function serviceVariable(
  settings: ConnectionSettings,
  env: Environment,
  part: "HOST" | "PORT",
): string | undefined {
  const service = settings["cluster_agent.kubernetes_service_name"] || "datadog-cluster-agent";
  return env[`${service.toUpperCase().replaceAll("-", "_")}_SERVICE_${part}`];
}

export function readSettingFile(key: string, path: string): string {
  try {
    return decodeText(readFileSync(path)).trim();
  } catch (error) {
    throw new UserError(`Cannot read the file that ${key} names: ${messageOf(error)}. Check the path.`, {
      cause: error,
    });
  }
}

export function checkedToken(key: string, token: string): string {
  if (token.length < minTokenLength || !/^[!-~]+$/.test(token)) {
    throw new UserError(
      `${key} needs at least ${minTokenLength} ASCII characters and no space. "openssl rand -hex 32" makes one.`,
    );
  }
  return token;
}

/** The runners' token, if the operator chose one. */
export function givenRunnerToken(settings: ConnectionSettings): string | undefined {
  const { "cluster_agent.auth_token": token, "cluster_agent.auth_token_file": file } = settings;
  if (token !== "") return checkedToken("cluster_agent.auth_token", token.trim());
  const key = "cluster_agent.auth_token_file";
  return file === "" ? undefined : checkedToken(`The token in ${file}`, readSettingFile(key, file));
}

export function findToken(settings: ConnectionSettings, role: "runner" | "admin"): string | undefined {
  if (role === "runner") return givenRunnerToken(settings) ?? readStateFile(settings.state_dir, stateFiles.runnerToken);
  const key = settings["cluster_agent.token"] === "" ? "cluster_agent.admin_token" : "cluster_agent.token";
  const given = settings[key].trim();
  if (/[^ -~]/.test(given))
    throw new UserError(`Wrong token: ${key} holds a character that no token has. Copy it again.`);
  return given || readStateFile(settings.state_dir, stateFiles.adminToken);
}

/** A client that follows changes to the address, token and certificate, so a runner may start before its agent. */
export function agentClient(settings: ConnectionSettings, env: Environment, role: "runner" | "admin"): ApiClient {
  const folder = settings.state_dir;
  const caFile = settings["cluster_agent.ca_file"];
  const missing = (message: string): never => {
    throw new UserError(message);
  };
  const tokenKey = role === "runner" ? "cluster_agent.auth_token" : "cluster_agent.admin_token";
  const urls = recent(() => {
    const found = findAgentUrls(settings, env);
    if (found.length > 0) return found;
    return missing(
      `Muster is not running: ${folder} holds no cluster agent's address. Start one with "muster start", or give --state-dir or --url.`,
    );
  });
  let turn = 0;
  const url = (): string => urls()[turn % urls().length] ?? "";
  const tokens = followToken(
    () =>
      findToken(settings, role) ??
      missing(`There is no ${role} token in ${folder}. Give the cluster agent's --state-dir, or set ${tokenKey}.`),
  );
  return new ApiClient({
    env,
    url,
    passOver(failed) {
      if (failed === url()) turn++;
    },
    token: recent(tokens.read),
    previousToken: tokens.previous,
    ca: recent(() => (caFile === "" ? readStateFile(folder, stateFiles.certificate) : readAuthority(caFile))),
  });
}

/** A file that is missing or half-written leaves the last token in use. */
function followToken(find: () => string): { read(): string; previous(): string | undefined } {
  let [latest, previous]: (string | undefined)[] = [];
  return {
    read() {
      try {
        const found = find();
        if (found !== latest) [latest, previous] = [found, latest];
        return found;
      } catch (error) {
        if (latest === undefined) throw error;
        return latest;
      }
    },
    previous: () => previous,
  };
}

function readAuthority(path: string): string {
  const text = readSettingFile("cluster_agent.ca_file", path);
  if (text.includes("CERTIFICATE-----")) return text;
  throw new UserError(`${path} holds no PEM certificate. Set cluster_agent.ca_file to the cluster agent's tls.crt.`);
}

/** Calls `read` at most once a second, since a runner's every poll needs the value. */
function recent<T>(read: () => T): () => T {
  let last: { readonly at: number; readonly value: T } | undefined;
  return () => {
    const now = performance.now();
    if (last === undefined || now - last.at > rereadMs) last = { at: now, value: read() };
    return last.value;
  };
}
