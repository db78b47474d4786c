import { isIP } from "node:net";
import { dirname, resolve } from "node:path";
import { checkServerIdentity } from "node:tls";
import * as v from "valibot";
import { messageOf, UserError } from "../runtime/errors.js";
import { readTextFile } from "../runtime/text.js";
import { type ClusterAccess, type Credentials, rotatingFile } from "./access.js";

const maxBytes = 16 * 1024 * 1024;
const text = v.nullish(v.string("write text"));
const texts = v.array(v.string("write text"), "write a list");

const clusterSchema = v.looseObject({
  server: v.pipe(v.string("write the API server's URL"), v.regex(/^https?:\/\/./, "write a URL such as https://host")),
  "certificate-authority": text,
  "certificate-authority-data": text,
  "insecure-skip-tls-verify": v.nullish(v.boolean("write true or false")),
  "tls-server-name": text,
  "proxy-url": text,
});

const userSchema = v.looseObject({
  token: text,
  tokenFile: text,
  username: text,
  password: text,
  as: text,
  "as-uid": text,
  "as-groups": v.nullish(texts),
  "as-user-extra": v.nullish(v.record(v.string(), texts, "write a map of lists")),
  "client-certificate": text,
  "client-certificate-data": text,
  "client-key": text,
  "client-key-data": text,
});

const contextSchema = v.object({ cluster: v.string("name a cluster"), user: text, namespace: text });

const entries = v.nullish(v.array(v.looseObject({ name: v.unknown() }), "write a list"), []);
const fileSchema = v.object(
  { "current-context": text, clusters: entries, users: entries, contexts: entries },
  "write a map with clusters, users and contexts",
);

type Cluster = v.InferOutput<typeof clusterSchema>;
type User = v.InferOutput<typeof userSchema>;

/** The current context of a kubeconfig file. It throws a `UserError` that names the file and the entry at fault. */
export async function kubeconfigAccess(path: string, pluginTimeoutMs = 30_000): Promise<ClusterAccess> {
  try {
    const { context, cluster, user } = await readCurrent(path);
    const needsLibrary = user["exec"] || user["auth-provider"] || cluster["proxy-url"];
    const plain = plainCredentials(cluster, user, dirname(path));
    return {
      server: cluster.server.replace(/\/+$/, ""),
      namespace: context.namespace || "default",
      credentials: needsLibrary
        ? (await import("./plugin-credentials.js")).pluginCredentials(
            cluster,
            user,
            dirname(path),
            plain,
            pluginTimeoutMs,
          )
        : renewable(path, cluster.server, plain),
    };
  } catch (error) {
    throw new UserError(`Cannot use the kubeconfig ${path}: ${messageOf(error).replace(/\.$/, "")}.`, { cause: error });
  }
}

async function readCurrent(
  path: string,
): Promise<{ context: v.InferOutput<typeof contextSchema>; cluster: Cluster; user: User }> {
  const file = check(fileSchema, await parse(await readTextFile(path, maxBytes)), "the file");
  const current = file["current-context"];
  if (!current) throw new Error("it has no current-context. Choose one with `kubectl config use-context`");
  const entry = <S extends v.GenericSchema>(kind: "context" | "cluster" | "user", name: string, schema: S) => {
    const found = file[`${kind}s`].find((item) => String(item.name) === name);
    if (found === undefined) throw new Error(`the ${kind} "${name}" is not among its ${kind}s`);
    return check(schema, found[kind] ?? {}, `the ${kind} "${name}"`);
  };
  const context = entry("context", current, contextSchema);
  const cluster = entry("cluster", context.cluster, clusterSchema);
  const user = context.user ? entry("user", context.user, userSchema) : {};
  return { context, cluster, user };
}

/** Reads the file again after a refusal, since a token or certificate in it may have been renewed. */
function renewable(path: string, server: string, first: () => Credentials): ClusterAccess["credentials"] {
  let current = first;
  return async (renew) => {
    const now = renew ? await readCurrent(path).catch(() => undefined) : undefined;
    if (now?.cluster.server === server) current = plainCredentials(now.cluster, now.user, dirname(path));
    return current();
  };
}

/** JSON is tried first, which spares loading the YAML parser. */
async function parse(source: string): Promise<unknown> {
  try {
    return JSON.parse(source);
  } catch {
    return (await import("../integration/yaml.js")).parseYaml(source);
  }
}

function check<S extends v.GenericSchema>(schema: S, data: unknown, where: string): v.InferOutput<S> {
  const result = v.safeParse(schema, data, { abortEarly: true, message: "it is missing or is not a map" });
  if (result.success) return result.output;
  const field = v.getDotPath(result.issues[0]);
  throw new Error(`${field === null ? "" : `${field} of `}${where}: ${result.issues[0].message}`);
}

function plainCredentials(cluster: Cluster, user: User, folder: string): () => Credentials {
  const source = (file?: string | null, base64?: string | null): (() => string) | undefined => {
    if (base64) return () => Buffer.from(base64, "base64").toString();
    return file ? rotatingFile(resolve(folder, file)) : undefined;
  };
  const ca = source(cluster["certificate-authority"], cluster["certificate-authority-data"]);
  const cert = source(user["client-certificate"], user["client-certificate-data"]);
  const key = source(user["client-key"], user["client-key-data"]);
  const tokenFile = source(user.tokenFile);
  const basic = user.username && `Basic ${Buffer.from(`${user.username}:${user.password ?? ""}`).toString("base64")}`;
  const impersonation = impersonationHeaders(user);
  const naming = namingOf(cluster["tls-server-name"] || undefined);
  return () => {
    const token = tokenFile?.() ?? user.token;
    const authorization = token ? `Bearer ${token}` : basic;
    return {
      ca: ca?.(),
      cert: cert?.(),
      key: key?.(),
      ...naming,
      rejectUnauthorized: !cluster["insecure-skip-tls-verify"],
      headers: { ...(authorization && { authorization }), ...impersonation },
    };
  };
}

/** TLS has no way to ask for an address, and newer Node refuses to try. The certificate must still name it. */
function namingOf(name: string | undefined): Pick<Credentials, "servername" | "checkServerIdentity"> {
  if (name === undefined || !isIP(name)) return { servername: name };
  return { servername: "", checkServerIdentity: (_host, certificate) => checkServerIdentity(name, certificate) };
}

function impersonationHeaders(user: User): Credentials["headers"] {
  const headers: Record<string, string | string[]> = {};
  if (user.as) headers["impersonate-user"] = user.as;
  if (user["as-uid"]) headers["impersonate-uid"] = user["as-uid"];
  if (user["as-groups"]?.length) headers["impersonate-group"] = user["as-groups"];
  for (const [key, values] of Object.entries(user["as-user-extra"] ?? {})) {
    headers[`impersonate-extra-${encodeURIComponent(key)}`] = values;
  }
  return headers;
}
