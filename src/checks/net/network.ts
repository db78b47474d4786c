import { type AgentCheck, type CheckBinding, type CheckClass, nextCheck } from "../../collector/agent-check.js";
import type { Mapping } from "../../integration/value.js";
import type { TrustEnvironment } from "../../runtime/authorities.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { TenantAddresses } from "../../runtime/tenant-addresses.js";
import { hasHandles } from "../../secrets/handles.js";
import { BodyBudget, BodyShare } from "./body-budget.js";
import { Connection } from "./connection.js";
import { Deadline } from "./deadline.js";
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

export type NetworkCheck = new (network: Network) => AgentCheck<object>;

/** Each of a host's addresses gets an equal share of the timeout, but no less than this. */
const shortestAttemptMs = 2000;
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

  constructor({
    proxy = {},
    maxResponseBytes = defaultMaxResponseBytes,
    allowedAddresses,
    env,
    names,
  }: NetworkOptions) {
    this.proxy = proxy;
    this.maxResponseBytes = maxResponseBytes;
    this.names = new Names(names);
    this.tls = new TlsContexts(env);
    this.tenantAddresses = new TenantAddresses(allowedAddresses);
    this.bodies = new BodyBudget(4 * Math.max(maxResponseBytes, defaultMaxResponseBytes));
  }

  /** Gives each object of the class its own `Network`, and frees its body's memory after each run. */
  bind(Check: NetworkCheck): CheckClass {
    const shared = this;
    return class extends (Check as new (network: Network) => Runnable) {
      readonly #network: Network;

      constructor() {
        const network = new Network(shared, nextCheck());
        super(network);
        this.#network = network;
      }

      override async check(instance: Mapping, signal: AbortSignal): Promise<void> {
        try {
          await super.check(instance, signal);
        } finally {
          const { body } = this.#network;
          if (signal.aborted && body.wantedBytes > body.heldBytes) {
            this.warning(
              "The runner has too many large responses at once. Add runners, or run such checks less often.",
            );
          }
          body.release();
        }
      }
    };
  }
}

interface Runnable extends AgentCheck<object> {
  check(instance: object, signal: AbortSignal): void | Promise<void>;
}

/** The network as one check sees it. A tenant's gets no address from it that the tenant may not dial. */
export class Network {
  readonly proxy: ProxySettings;
  readonly maxResponseBytes: number;
  readonly names: Pick<Names, "config" | "resolve">;
  readonly tls: TlsContexts;
  readonly body: BodyShare;
  readonly #shared: SharedNetwork;
  readonly #written: CheckBinding["written"];

  constructor(shared: SharedNetwork, written: CheckBinding["written"]) {
    this.#shared = shared;
    this.#written = written;
    this.proxy = shared.proxy;
    this.maxResponseBytes = shared.maxResponseBytes;
    this.tls = shared.tls;
    this.body = new BodyShare(shared.bodies, written.tenant);
    this.names =
      written.tenant === ""
        ? shared.names
        : {
            config: () => shared.names.config(),
            resolve: async (host, deadline) => this.#allowedOf(await shared.names.resolve(host, deadline)),
          };
  }

  /** Tries the host's addresses in turn. The deadline then goes on with what is left of `timeoutMs`. */
  connect(host: string, port: number, timeoutMs: number, deadline: Deadline): Promise<Connection> {
    return connect(this.names, host, port, timeoutMs, deadline);
  }

  /** As `connect`, for a proxy of the operator's settings, which may have any address. */
  connectAsOperator(host: string, port: number, timeoutMs: number, deadline: Deadline): Promise<Connection> {
    return connect(this.#shared.names, host, port, timeoutMs, deadline);
  }

  async connectToSocket(path: string, timeoutMs: number, deadline: Deadline): Promise<Connection> {
    // The leader checks a tenant's paths before dispatch, but it cannot see a path that a secret holds.
    if (this.#written.tenant !== "" && hasHandles(this.#written.instance)) {
      throw new UserError("An annotation's check may not use both a socket and a secret. Move the check to a file.");
    }
    deadline.set(timeoutMs, `a connection to ${path}`);
    return Connection.open({ path }, deadline);
  }

  /** Throws if this check may not dial the IP address. */
  requireAllowed(address: string): void {
    if (this.#written.tenant !== "") this.#allowedOf([address]);
  }

  /** For a host that a proxy will dial. One that the runner cannot resolve passes, since the proxy may know it. */
  async requireAllowedByProxy(host: string, deadline: Deadline): Promise<void> {
    if (this.#written.tenant === "") return;
    deadline.set(proxiedLookupMs, `the address of ${host}`);
    for (const address of await this.#shared.names.resolve(host, deadline).catch(() => []))
      this.requireAllowed(address);
  }

  /** What to tell the user of a response that went past the limit. */
  get overLimit(): string {
    const bytes = this.maxResponseBytes;
    const limit = bytes % 2 ** 20 === 0 ? `${bytes / 2 ** 20} MiB` : `${bytes} bytes`;
    return `The response is larger than the limit of ${limit}. Raise the setting check_max_response_bytes to read more`;
  }

  /** The addresses that the tenant may dial. It throws if there are none. */
  #allowedOf(addresses: readonly string[]): readonly string[] {
    const refusals = addresses.map((address) => this.#shared.tenantAddresses.refusal(address));
    const allowed = addresses.filter((_, index) => refusals[index] === undefined);
    // Checks go on with a sentence of their own after this one.
    if (allowed.length === 0) throw new UserError(refusals[0]?.replace(/\.$/, ""));
    return allowed;
  }
}

async function connect(
  names: Pick<Names, "resolve">,
  host: string,
  port: number,
  timeoutMs: number,
  deadline: Deadline,
): Promise<Connection> {
  deadline.set(timeoutMs, `a connection to ${host} on port ${port}`);
  const addresses = await names.resolve(host, deadline);
  const [only] = addresses;
  if (only !== undefined && addresses.length === 1) return Connection.open({ host: only, port }, deadline);
  const attemptMs = Math.max(timeoutMs / addresses.length, shortestAttemptMs);
  return deadline.race((signal) => firstToAnswer(addresses, port, attemptMs, signal));
}

async function firstToAnswer(
  addresses: readonly string[],
  port: number,
  attemptMs: number,
  signal: AbortSignal,
): Promise<Connection> {
  const failures: unknown[] = [];
  for (const address of addresses) {
    try {
      return await Deadline.during(signal, (attempt) => {
        attempt.set(attemptMs, `a connection to ${address} on port ${port}`);
        return Connection.open({ host: address, port }, attempt);
      });
    } catch (error) {
      signal.throwIfAborted();
      failures.push(error);
    }
  }
  throw new AggregateError(failures, failures.map(messageOf).join("; "));
}
