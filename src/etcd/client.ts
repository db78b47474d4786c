import type { CallOptions } from "@grpc/grpc-js";
import type { Etcd3, IKeyValue } from "etcd3";
import { sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { childController, unlessAborted, untilAborted } from "../runtime/loops.js";
import { type EtcdAccess, EtcdConnection, isSessionOver } from "./connection.js";
import { etcdFailure } from "./failure.js";

export interface EtcdOptions {
  /** URLs such as `https://10.0.0.1:2379`, with no path. */
  readonly endpoints: readonly string[];
  /** What every key starts with. */
  readonly prefix: string;
  /** Asked for each new connection, so that a renewed certificate or password takes effect. */
  readonly access: () => EtcdAccess;
}

export interface EtcdValue {
  readonly bytes: Buffer;
  /** The revision of its last change. */
  readonly version: string;
}

export interface EtcdCall {
  /** How long each endpoint may take. Default 5 s. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal | undefined;
}

/** A new value for a key, which must still have `version`, or without one must not exist. */
export interface EtcdChange {
  readonly name: string;
  readonly bytes: Buffer;
  readonly version: string | undefined;
}

type Request<T> = (etcd: Etcd3, options: CallOptions) => Promise<T>;

const rewatchMs = 1000;

/**
 * The keys under one prefix. It stays with one endpoint for as long as that works, and a call that fails there tries
 * each of the others. Reads are linearizable, so a member that is cut off gives no old value.
 */
export class EtcdClient {
  readonly #options: EtcdOptions;
  #connection: EtcdConnection | undefined;
  #preferred = 0;

  constructor(options: EtcdOptions) {
    this.#options = options;
  }

  /** A client with a connection of its own. */
  fork(): EtcdClient {
    return new EtcdClient(this.#options);
  }

  keyOf(name: string): string {
    return this.#options.prefix + name;
  }

  describe(name: string): string {
    return `the etcd key ${this.keyOf(name)}`;
  }

  async get(name: string, call?: EtcdCall): Promise<EtcdValue | undefined> {
    return (await this.#read(name, call)).value;
  }

  /** The rest of the name of each key that starts with `folder`, which ends in a slash. */
  async names(folder: string): Promise<string[]> {
    const key = Buffer.from(this.keyOf(folder));
    // "0" is the character after the slash.
    const range = { key, range_end: Buffer.from(this.keyOf(folder).replace(/\/$/, "0")), keys_only: true };
    const { kvs } = await this.#call(`list ${this.keyOf(folder)} in etcd`, ({ kv }, options) =>
      kv.range(range, options),
    );
    return kvs.map((found) => String(found.key.subarray(key.length)));
  }

  /**
   * Makes all of the changes or none, and gives their version. Undefined means that a key is not as expected, which may
   * be the doing of this very call, if one endpoint's reply was lost and the next was asked.
   */
  async swap(changes: readonly EtcdChange[], call?: EtcdCall): Promise<string | undefined> {
    const keyed = changes.map((change) => ({ ...change, key: Buffer.from(this.keyOf(change.name)) }));
    const { succeeded, header } = await this.#call(
      `write ${this.describe(changes[0]?.name ?? "")}`,
      ({ kv }, options) =>
        kv.txn(
          {
            compare: keyed.map(({ key, version = 0 }) => ({
              key,
              target: "Mod",
              result: "Equal",
              mod_revision: version,
            })),
            success: keyed.map(({ key, bytes }) => ({ request_put: { key, value: bytes } })),
          },
          options,
        ),
      call,
    );
    return succeeded ? header.revision : undefined;
  }

  /** How many revisions etcd keeps if it has never compacted any, and otherwise 0. */
  uncompactedRevisions(call?: EtcdCall): Promise<number> {
    const first = { key: Buffer.from(this.keyOf("")), revision: 1, count_only: true };
    const request: Request<number> = ({ kv }, options) =>
      kv.range(first, options).then(({ header }) => Number(header.revision), ifCompacted(0));
    return this.#call(`read ${this.describe("")}`, request, call);
  }

  /** Of all of etcd, with its old values. */
  async usage(call?: EtcdCall): Promise<{ revision: number; usedBytes: number }> {
    const status = await this.#call("read etcd's size", (etcd, options) => etcd.maintenance.status(options), call);
    // The library's types lack this field of etcd 3.4. The file's size, `dbSize`, stays as it is after a compaction.
    const { dbSizeInUse } = status as { dbSizeInUse?: string };
    return { revision: Number(status.header.revision), usedBytes: Number(dbSizeInUse) || Number(status.dbSize) };
  }

  /** Drops the values that were replaced by `revision`, also outside the prefix. False if that was done already. */
  compact(revision: number, call?: EtcdCall): Promise<boolean> {
    const request: Request<boolean> = ({ kv }, options) =>
      kv.compact({ revision }, options).then(() => true, ifCompacted(false));
    return this.#call("compact etcd", request, call);
  }

  /** Reports the key's value and then each change, until the abort. After a failure it starts again, in silence. */
  async watch(name: string, onValue: (value: EtcdValue | undefined) => void, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.#watchOnce(name, onValue, signal).catch(() => {});
      await sleep(rewatchMs, signal);
    }
  }

  /** The next call opens another connection. */
  close(): void {
    this.#connection?.close();
    this.#connection = undefined;
  }

  async #read(name: string, call?: EtcdCall): Promise<{ value: EtcdValue | undefined; revision: string }> {
    const key = Buffer.from(this.keyOf(name));
    const action = `read ${this.describe(name)}`;
    const { kvs, header } = await this.#call(action, ({ kv }, options) => kv.range({ key }, options), call);
    return { value: kvs[0] && storedValue(kvs[0]), revision: header.revision };
  }

  async #watchOnce(name: string, onValue: (value: EtcdValue | undefined) => void, signal: AbortSignal): Promise<void> {
    const { value, revision } = await this.#read(name, { signal });
    onValue(value);
    const connection = this.#connect();
    const { interceptors } = await connection.callOptions(rewatchMs);
    const stream = await connection.etcd.watchClient.watch({ interceptors });
    const watching = childController(connection.closed);
    const end = (): void => watching.abort();
    stream.on("error", end).on("end", end);
    stream.on("data", ({ canceled, events }) => {
      for (const { type, kv } of events) onValue(type === "Delete" ? undefined : storedValue(kv));
      if (canceled) end();
    });
    stream.write({ create_request: { key: Buffer.from(this.keyOf(name)), start_revision: Number(revision) + 1 } });
    await unlessAborted(untilAborted(watching.signal), signal);
    end();
    stream.cancel();
  }

  async #call<T extends {}>(action: string, request: Request<T>, call: EtcdCall = {}): Promise<T> {
    const { timeoutMs = 5000, signal } = call;
    const { endpoints } = this.#options;
    const errors = new Map<string, unknown>();
    let hasSignedInAgain = false;
    for (let triesLeft = endpoints.length; triesLeft > 0; ) {
      signal?.throwIfAborted();
      const connection = this.#connect();
      try {
        const sent = connection.callOptions(timeoutMs).then((options) => request(connection.etcd, options));
        const reply = await (signal === undefined ? sent : unlessAborted(sent, signal));
        if (reply !== undefined) return reply;
      } catch (error) {
        const signsInAgain: boolean = !hasSignedInAgain && isSessionOver(error);
        hasSignedInAgain ||= signsInAgain;
        errors.set(connection.endpoint, error);
        if (!signsInAgain) triesLeft--;
        // Of several calls that fail on one connection, only the first moves on.
        if (connection !== this.#connection) continue;
        this.close();
        if (!signsInAgain) this.#preferred = (this.#preferred + 1) % endpoints.length;
      }
    }
    throw etcdFailure(action, errors);
  }

  #connect(): EtcdConnection {
    const { endpoints, access } = this.#options;
    this.#connection ??= new EtcdConnection(endpoints[this.#preferred] ?? "", access());
    return this.#connection;
  }
}

function ifCompacted<T>(result: T): (error: unknown) => T {
  return (error) => {
    if (messageOf(error).includes("has been compacted")) return result;
    throw error;
  };
}

function storedValue({ value, mod_revision }: IKeyValue): EtcdValue {
  return { bytes: value, version: mod_revision };
}
