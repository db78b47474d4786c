import { isIP } from "node:net";
import { type CallOptions, Channel, credentials, InterceptingCall, type Interceptor, status } from "@grpc/grpc-js";
import { Etcd3, type IOptions } from "etcd3";
import { bareHost } from "../runtime/address.js";
import type { TrustEnvironment } from "../runtime/authorities.js";
import { messageOf } from "../runtime/errors.js";
import { tlsOptions } from "../transport/connect.js";

/** How to prove who Muster is, and whom to trust. Certificates and the key are PEM. */
export interface EtcdAccess {
  /** Without it the system's authorities are trusted, of which `env` may name more. */
  readonly ca?: string | undefined;
  readonly env?: TrustEnvironment;
  readonly client?: { readonly cert: string; readonly key: string } | undefined;
  readonly user?: { readonly name: string; readonly password: string } | undefined;
}

const expiredToken = "the session has expired";

/** `EtcdClient` chooses where a failed call is repeated, so the library must not repeat it. */
const noRetries = { global: { execute: (call: () => unknown) => call() } } as IOptions["faultHandling"];

const channelOptions = {
  // A new connection must not wait out the backoff of the one that it replaces.
  "grpc.use_local_subchannel_pool": 1,
  // The proxy in the environment is meant for checks.
  "grpc.enable_http_proxy": 0,
  "grpc.service_config_disable_resolution": 1,
};

/**
 * A session with one member of etcd. It signs in by itself, because the library opens a further connection for each
 * attempt to do so, and closes none of them.
 */
export class EtcdConnection {
  readonly endpoint: string;
  readonly etcd: Etcd3;
  readonly #user: EtcdAccess["user"];
  readonly #closed = new AbortController();
  #token: Promise<string> | undefined;

  constructor(endpoint: string, access: EtcdAccess) {
    const grpcOptions = { channelFactoryOverride: channelFactory(new URL(endpoint), access) };
    this.endpoint = endpoint;
    this.etcd = new Etcd3({ hosts: endpoint, grpcOptions, faultHandling: noRetries });
    this.#user = access.user;
  }

  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  /** The options for a call that may take this long, signing in included. */
  async callOptions(timeoutMs: number): Promise<CallOptions> {
    const deadline = Date.now() + timeoutMs;
    this.#token ??= this.#signIn(deadline);
    return { deadline, interceptors: [withToken(await this.#token)] };
  }

  close(): void {
    this.#closed.abort();
    this.etcd.close();
  }

  async #signIn(deadline: number): Promise<string> {
    if (this.#user === undefined) return "";
    try {
      return (await this.etcd.auth.authenticate(this.#user, { deadline, interceptors: [withToken("")] })).token;
    } catch (error) {
      // An operator gives every client its password before turning authentication on.
      if (messageOf(error).includes("authentication is not enabled")) return "";
      throw error;
    }
  }
}

/** Whether signing in again may mend it. A restart of etcd, or a change to its users, ends every session. */
export function isSessionOver(error: unknown): boolean {
  return [expiredToken, "revision of auth store is old", "user name is empty"].some((words) =>
    messageOf(error).includes(words),
  );
}

/** The library's own channels cannot reach an IP address over TLS on newer Node, and do not trust the system's authorities. */
function channelFactory({ protocol, hostname }: URL, { ca, env, client }: EtcdAccess): (target: string) => Channel {
  if (protocol === "http:") return (target) => new Channel(target, credentials.createInsecure(), channelOptions);
  const serverName = bareHost(hostname);
  const { secureContext, checkServerIdentity } = tlsOptions({ ca, env, ...client, serverName });
  const tls = credentials.createFromSecureContext(secureContext, { checkServerIdentity });
  // gRPC always asks for a name, and TLS cannot ask for an address. The certificate must still have the address.
  const askedName = isIP(serverName) ? { "grpc.ssl_target_name_override": "etcd" } : {};
  return (target) => new Channel(target, tls, { ...channelOptions, ...askedName });
}

function withToken(token: string): Interceptor {
  return (options, nextCall) =>
    new InterceptingCall(nextCall(options), {
      start(metadata, _listener, next) {
        if (token !== "") metadata.set("token", token);
        // A member that has lost its quorum then refuses at once, and ends its watches.
        metadata.set("hasleader", "true");
        next(metadata, {
          // At etcd's own words for this, the library would repeat the call with the same token until the deadline.
          onReceiveStatus: (end, pass) =>
            pass(end.code === status.UNAUTHENTICATED ? { ...end, details: expiredToken } : end),
        });
      },
    });
}
