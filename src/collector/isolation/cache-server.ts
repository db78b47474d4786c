import { messageOf } from "../../runtime/errors.js";
import type { SharedValues } from "../shared-cache.js";
import type { Fetched, ToProcess } from "./protocol.js";

/** Answers the requests that one check's process makes to the runner's shared cache. Values stay serialized here. */
export class CacheServer {
  readonly #shared: SharedValues;
  readonly #send: (message: ToProcess) => void;
  /** The values that the process has been told to fetch, by request. */
  readonly #fetches = new Map<number, (outcome: Fetched) => void>();
  #closed = false;

  constructor(shared: SharedValues, send: (message: ToProcess) => void) {
    this.#shared = shared;
    this.#send = send;
  }

  async lookUp(requestId: number, key: string, ttlMs: number): Promise<void> {
    if (this.#closed) return;
    const fetch = async (): Promise<Uint8Array> => {
      this.#send({ type: "cached", requestId });
      const outcome = await new Promise<Fetched>((resolve) => this.#fetches.set(requestId, resolve));
      if ("error" in outcome) throw new Error(outcome.error);
      // The bytes are a view of a whole IPC buffer, which must not be kept.
      return new Uint8Array(outcome.value);
    };
    const outcome = await this.#shared.get(`serialized\0${key}`, ttlMs, fetch).then(
      (value): Fetched => ({ value }),
      (error): Fetched => ({ error: messageOf(error) }),
    );
    this.#send({ type: "cached", requestId, outcome });
  }

  fetched(requestId: number, outcome: Fetched): void {
    this.#fetches.get(requestId)?.(outcome);
    this.#fetches.delete(requestId);
  }

  /** The process has gone. */
  close(): void {
    this.#closed = true;
    const error = "The check that was fetching this shared value was stopped.";
    for (const requestId of this.#fetches.keys()) this.fetched(requestId, { error });
  }
}
