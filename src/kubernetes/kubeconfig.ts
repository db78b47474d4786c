import { dirname, resolve } from "node:path";
import type { Cluster, Context, User } from "@kubernetes/client-node";
import * as v from "valibot";
import { parseYaml } from "../integration/yaml.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { readTextFile } from "../runtime/text.js";
import { type ClusterAccess, type Credentials, rotatingFile } from "./access.js";

// The entry point of @kubernetes/client-node, and its KubeConfig class, load a client for every API of Kubernetes, which
// takes 80 MB. So this file and credential-plugin.ts import the library's parser and authenticators from their own modules.

const maxBytes = 16 * 1024 * 1024;
const text = v.nullish(v.string("write text"));
const texts = v.array(v.string("write text"), "write a list");

function entries<T extends v.ObjectEntries>(fields: T) {
  return v.nullish(v.array(v.looseObject({ name: v.unknown(), ...fields }), "write a list"), []);
}

/** The fields of a user that kubectl knows and the library's parser leaves out. */
const userExtras = v.looseObject({
  tokenFile: text,
  "as-uid": text,
  "as-groups": v.nullish(texts),
  "as-user-extra": v.nullish(v.record(v.string(), texts, "write a map of lists")),
});
const extensions = entries({ extension: v.optional(v.unknown()) });

const fileSchema = v.object(
  {
    "current-context": text,
    contexts: entries({}),
    clusters: entries({ cluster: v.nullish(v.looseObject({ extensions })) }),
    users: entries({ user: v.nullish(userExtras) }),
  },
  "write a map with clusters, users and contexts",
);

/** What the current context of a kubeconfig names. */
export interface CurrentContext {
  /** Relative paths count from here. */
  readonly folder: string;
  readonly context: Context;
  readonly cluster: Cluster;
  readonly user: User & v.InferOutput<typeof userExtras>;
  /** What the cluster's entry holds for an `exec` plugin. */
  readonly execConfig: unknown;
}

/** The current context of a kubeconfig file. It throws a `UserError` that names the file and the entry at fault. */
export async function kubeconfigAccess(path: string, pluginTimeoutMs = 30_000): Promise<ClusterAccess> {
  try {
    const first = await readCurrentContext(path);
    let credentials = await credentialsOf(first, pluginTimeoutMs);
    return {
      server: first.cluster.server.replace(/\/+$/, ""),
      namespace: first.context.namespace ?? "default",
      async credentials(renew) {
        if (renew) {
          // A token or a certificate in the file may have been renewed. Another server's are never sent to this one.
          const latest = await readCurrentContext(path).catch(() => first);
          const current = latest.cluster.server === first.cluster.server ? latest : first;
          credentials = await credentialsOf(current, pluginTimeoutMs);
        }
        return credentials();
      },
    };
  } catch (error) {
    throw new UserError(`Cannot use the kubeconfig ${path}: ${messageOf(error).replace(/\.$/, "")}.`, { cause: error });
  }
}

async function readCurrentContext(path: string): Promise<CurrentContext> {
  const { newClusters, newContexts, newUsers } = await import("@kubernetes/client-node/dist/config_types.js");
  const parsed = v.safeParse(fileSchema, parseYaml(await readTextFile(path, maxBytes)), { abortEarly: true });
  if (!parsed.success) throw new Error(`${v.getDotPath(parsed.issues[0]) ?? "the file"}: ${parsed.issues[0].message}`);
  const { "current-context": current, contexts, clusters, users } = parsed.output;
  if (!current) throw new Error("it has no current-context. Choose one with `kubectl config use-context`");

  // As in kubectl, a fault in an entry that is not in use does no harm.
  const lenient = { onInvalidEntry: "filter" } as const;
  const [context] = newContexts([findEntry("context", contexts, current)], lenient);
  if (context === undefined) throw new Error(`cluster of the context "${current}": it is missing. Name a cluster`);
  const clusterEntry = findEntry("cluster", clusters, context.cluster);
  const [cluster] = newClusters([clusterEntry], lenient);
  if (cluster === undefined || !/^https?:\/\/./.test(cluster.server)) {
    const cause = clusterEntry.cluster?.["server"] ? "" : "it is missing; ";
    throw new Error(`server of the cluster "${context.cluster}": ${cause}write a URL such as https://host`);
  }
  const userEntry = context.user ? findEntry("user", users, context.user) : { name: "anonymous", user: {} };
  const forExec = clusterEntry.cluster?.extensions.find(({ name }) => name === "client.authentication.k8s.io/exec");
  const user = { ...userEntry.user, ...(newUsers([userEntry])[0] as User) };
  return { folder: dirname(path), context, cluster, user, execConfig: forExec?.extension };
}

function findEntry<T extends { name: unknown }>(kind: string, list: readonly T[], name: string): T {
  const found = list.find((entry) => String(entry.name) === name);
  if (found === undefined) throw new Error(`the ${kind} "${name}" is not among its ${kind}s`);
  return found;
}

/** The function that it gives reads the files that the kubeconfig names again at each call, so they may be rotated. */
async function credentialsOf(current: CurrentContext, pluginTimeoutMs: number): Promise<() => Promise<Credentials>> {
  const { folder, cluster, user } = current;
  const source = (file?: string | null, base64?: string): (() => string) | undefined => {
    if (base64) return () => Buffer.from(base64, "base64").toString();
    return file ? rotatingFile(resolve(folder, file)) : undefined;
  };
  const ca = source(cluster.caFile, cluster.caData);
  const cert = source(user.certFile, user.certData);
  const key = source(user.keyFile, user.keyData);
  const tokenFile = source(user.tokenFile);
  const basic = user.username && `Basic ${Buffer.from(`${user.username}:${user.password ?? ""}`).toString("base64")}`;
  const plugin =
    user.exec || user.authProvider
      ? (await import("./credential-plugin.js")).credentialPlugin(current, ca?.(), pluginTimeoutMs)
      : undefined;

  return async () => {
    const fromPlugin = await plugin?.();
    const token = tokenFile?.() ?? user.token;
    const authorization = token ? `Bearer ${token}` : (fromPlugin?.authorization ?? basic);
    return {
      ca: ca?.(),
      cert: fromPlugin?.cert ?? cert?.(),
      key: fromPlugin?.key ?? key?.(),
      serverName: cluster.tlsServerName || undefined,
      insecure: cluster.skipTLSVerify,
      proxy: cluster.proxyUrl || undefined,
      headers: { ...(authorization && { authorization }), ...impersonationHeaders(user) },
    };
  };
}

function impersonationHeaders(user: CurrentContext["user"]): Credentials["headers"] {
  const headers: Record<string, string | string[]> = {};
  if (user.impersonateUser) headers["impersonate-user"] = user.impersonateUser;
  if (user["as-uid"]) headers["impersonate-uid"] = user["as-uid"];
  if (user["as-groups"]?.length) headers["impersonate-group"] = user["as-groups"];
  for (const [key, values] of Object.entries(user["as-user-extra"] ?? {})) {
    headers[`impersonate-extra-${encodeURIComponent(key)}`] = values;
  }
  return headers;
}
