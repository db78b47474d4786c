import { messageOf } from "../../runtime/errors.js";
import type { SharedValues } from "../shared-cache.js";
import type { Fetched, ToProcess } from "./protocol.js";

/** Gives one check's process the use of the runner's shared cache. Values stay serialized on this side. */
export class CacheLender {
  readonly #shared: SharedValues;
  readonly #send: (message: ToProcess) => void;
  /** By ticket: what this process is fetching for the whole runner. */
  readonly #fetches = new Map<number, (outcome: Fetched) => void>();
  #closed = false;

  constructor(shared: SharedValues, send: (message: ToProcess) => void) {
    this.#shared = shared;
    this.#send = send;
  }

  async lookUp(ticket: number, key: string, ttlMs: number): Promise<void> {
    if (this.#closed) return;
    const fetch = async (): Promise<Uint8Array> => {
      this.#send({ type: "cached", ticket });
      const outcome = await new Promise<Fetched>((resolve) => this.#fetches.set(ticket, resolve));
      if ("error" in outcome) throw new Error(outcome.error);
      // The bytes are a view of a whole IPC buffer, which must not be kept.
      return new Uint8Array(outcome.value);
    };
    const outcome = await this.#shared.get(`serialized\0${key}`, ttlMs, fetch).then(
      (value): Fetched => ({ value }),
      (error): Fetched => ({ error: messageOf(error) }),
    );
    this.#send({ type: "cached", ticket, outcome });
  }

  fetched(ticket: number, outcome: Fetched): void {
    this.#fetches.get(ticket)?.(outcome);
    this.#fetches.delete(ticket);
  }

  /** The process has gone. */
  close(): void {
    this.#closed = true;
    const error = "The check that was fetching this shared value was stopped.";
    for (const ticket of this.#fetches.keys()) this.fetched(ticket, { error });
  }
}
