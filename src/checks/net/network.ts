import { messageOf } from "../../runtime/errors.js";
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
  readonly names?: NameOptions;
}

/** An address that stays silent gets its share of the time, but no less than this. */
const shortestAttemptMs = 2000;

/** What all the built-in checks of one runner share. */
export class Network {
  readonly proxy: ProxySettings;
  readonly maxResponseBytes: number;
  readonly names: Names;
  readonly tls = new TlsContexts();

  constructor({ proxy = {}, maxResponseBytes = 32 * 2 ** 20, names }: NetworkOptions = {}) {
    this.proxy = proxy;
    this.maxResponseBytes = maxResponseBytes;
    this.names = new Names(names);
  }

  /** Tries the host's addresses in turn. The deadline then goes on with what is left of `timeoutMs`. */
  async connect(host: string, port: number, timeoutMs: number, deadline: Deadline): Promise<Connection> {
    deadline.set(timeoutMs, `a connection to ${host} on port ${port}`);
    const addresses = await this.names.resolve(host, deadline);
    const [only] = addresses;
    if (only !== undefined && addresses.length === 1) return Connection.open(only, port, deadline);
    const attemptMs = Math.max(timeoutMs / addresses.length, shortestAttemptMs);
    return deadline.race((signal) => firstToAnswer(addresses, port, attemptMs, signal));
  }

  /** What to tell the user of a response that went past the limit. */
  get overLimit(): string {
    const bytes = this.maxResponseBytes;
    const limit = bytes % 2 ** 20 === 0 ? `${bytes / 2 ** 20} MiB` : `${bytes} bytes`;
    return `The response is larger than the limit of ${limit}. Raise the setting check_max_response_bytes to read more`;
  }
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
        return Connection.open(address, port, attempt);
      });
    } catch (error) {
      signal.throwIfAborted();
      failures.push(error);
    }
  }
  throw new AggregateError(failures, failures.map(messageOf).join("; "));
}
