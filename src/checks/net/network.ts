import type { CheckBinding } from "../../collector/agent-check.js";
import type { TrustEnvironment } from "../../runtime/authorities.js";
import { UserError } from "../../runtime/errors.js";
import { TenantAddresses } from "../../runtime/tenant-addresses.js";
import { hasHandles } from "../../secrets/handles.js";
import { BodyBudget, BodyShare } from "./body-budget.js";
import { Connection } from "./connection.js";
import type { Deadline } from "./deadline.js";
import { type NameOptions, Names } from "./names.js";
import { TlsContexts } from "./tls-contexts.js";

export interface ProxySettings {
  readonly http?: string | undefined;
  readonly https?: string | undefined;
  readonly noProxy?: readonly string[] | undefined;
}

export interface NetworkOptions {
  /** For checks that name no proxy of their own. */
  readonly proxy?: ProxySettings;
  /** The most that is read of a response, before and after decompression. 32 MiB by default. */
  readonly maxResponseBytes?: number;
  /** The loopback and link-local addresses, or CIDR ranges, that tenants' checks may dial. `*` allows all. */
  readonly allowedAddresses?: readonly string[];
  /** Pass `process.env` to trust the system's authorities, `SSL_CERT_FILE` and `SSL_CERT_DIR` beside Node's. */
  readonly env?: TrustEnvironment;
  /** @internal */
  readonly names?: NameOptions;
}

/** Behind a proxy the runner's own name servers may never answer, and the request has to go on. */
const proxiedLookupMs = 2000;
const defaultMaxResponseBytes = 32 * 2 ** 20;

/** What all the built-in checks of one runner share. */
export class SharedNetwork {
  readonly proxy: ProxySettings;
  readonly maxResponseBytes: number;
  readonly names: Names;
  readonly tls: TlsContexts;
  readonly tenantAddresses: TenantAddresses;
  readonly bodies: BodyBudget;

  constructor(options: NetworkOptions) {
    this.proxy = options.proxy ?? {};
    this.maxResponseBytes = options.maxResponseBytes ?? defaultMaxResponseBytes;
    this.names = new Names(options.names);
    this.tls = new TlsContexts(options.env);
    this.tenantAddresses = new TenantAddresses(options.allowedAddresses);
    this.bodies = new BodyBudget(4 * Math.max(this.maxResponseBytes, defaultMaxResponseBytes));
  }
}

/** The network as one check sees it. A tenant's gets no address from it that the tenant may not dial. */
export class Network {
  /** Its `names` knows nothing of tenants, so an address to dial must come from `resolve` below. */
  readonly shared: SharedNetwork;
  readonly body: BodyShare;
  readonly #written: CheckBinding["written"];

  constructor(shared: SharedNetwork, written: CheckBinding["written"]) {
    this.shared = shared;
    this.body = new BodyShare(shared.bodies, written.tenant);
    this.#written = written;
  }

  /** Those of the host's addresses that this check may dial. It throws if there are none. */
  async resolve(host: string, deadline: Deadline): Promise<readonly string[]> {
    return this.requireAllowed(await this.shared.names.resolve(host, deadline));
  }

  /** Tries the host's addresses in turn. The deadline then goes on with what is left of `timeoutMs`. */
  async connect(host: string, port: number, timeoutMs: number, deadline: Deadline): Promise<Connection> {
    deadline.set(timeoutMs, `a connection to ${host} on port ${port}`);
    return Connection.openFirst(await this.resolve(host, deadline), port, timeoutMs, deadline);
  }

  /** For a proxy of the operator's settings, which may have any address. */
  asOperator(): Network {
    return new Network(this.shared, { ...this.#written, tenant: "" });
  }

  async connectToSocket(path: string, timeoutMs: number, deadline: Deadline): Promise<Connection> {
    // The leader checks a tenant's paths before dispatch, but it cannot see a path that a secret holds.
    if (this.#written.tenant !== "" && hasHandles(this.#written.instance)) {
      throw new UserError("An annotation's check may not use both a socket and a secret. Move the check to a file.");
    }
    deadline.set(timeoutMs, `a connection to ${path}`);
    return Connection.open({ path }, deadline);
  }

  /** Gives those of the IP addresses that this check may dial. It throws if there are none. */
  requireAllowed(addresses: readonly string[]): readonly string[] {
    if (this.#written.tenant === "") return addresses;
    const refusals = addresses.map((address) => this.shared.tenantAddresses.refusal(address));
    const allowed = addresses.filter((_, index) => refusals[index] === undefined);
    // Checks go on with a sentence of their own after this one.
    if (allowed.length === 0) throw new UserError(refusals[0]?.replace(/\.$/, ""));
    return allowed;
  }

  /** For a host that a proxy will dial. One that the runner cannot resolve passes, since the proxy may know it. */
  async requireAllowedByProxy(host: string, deadline: Deadline): Promise<void> {
    if (this.#written.tenant === "") return;
    deadline.set(proxiedLookupMs, `the address of ${host}`);
    for (const address of await this.shared.names.resolve(host, deadline).catch(() => []))
      this.requireAllowed([address]);
  }

  /** What to tell the user of a response that went past the limit. */
  get overLimit(): string {
    const bytes = this.shared.maxResponseBytes;
    const limit = bytes % 2 ** 20 === 0 ? `${bytes / 2 ** 20} MiB` : `${bytes} bytes`;
    return `The response is larger than the limit of ${limit}. Raise the setting check_max_response_bytes to read more`;
  }
}
