import { existsSync, readFileSync } from "node:fs";

import { join } from "node:path";
import { httpsUrl } from "../runtime/address.js";
import { messageOf, UserError } from "../runtime/errors.js";

import type { ConnectOptions } from "../transport/connect.js";

export interface Credentials extends ConnectOptions {
  /** By lower-case name, such as `authorization`. */
  readonly headers: Readonly<Record<string, string | string[]>>;
}

/** Where the API server is, and who we are to it. */
export interface ClusterAccess {
  /** A URL with no trailing slash. */
  readonly server: string;
  /** The pod's own namespace, or that of the kubeconfig's context. */
  readonly namespace: string;
  /** Asked at each request, so that a rotated file takes effect. `renew` says that the last ones were refused. */
  credentials(renew: boolean): Promise<Credentials>;
}

/** Reads a credential afresh at each call. While it is being replaced, the last content stands in. */
export function rotatingFile(path: string): () => string {
  let content: string;
  try {
    content = readFileSync(path, "utf8").trim();
  } catch (error) {
    throw new UserError(`Cannot read the Kubernetes credential ${path}: ${messageOf(error)}.`, { cause: error });
  }
  return () => {
    try {
      content = readFileSync(path, "utf8").trim() || content;
    } catch {
      // The server will say so if the last content has expired.
    }
    return content;
  };
}

/** The pod's ServiceAccount. Undefined outside a pod, and in one that is given no token. */
export function podAccess(
  env: Readonly<Record<string, string | undefined>>,
  folder = "/var/run/secrets/kubernetes.io/serviceaccount",
): ClusterAccess | undefined {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = env;
  if (!host || !existsSync(join(folder, "token"))) return undefined;
  const token = rotatingFile(join(folder, "token"));
  const ca = rotatingFile(join(folder, "ca.crt"));
  return {
    server: httpsUrl(host, port || 443),
    namespace: rotatingFile(join(folder, "namespace"))(),
    credentials: async () => ({ ca: ca(), headers: { authorization: `Bearer ${token()}` } }),
  };
}
