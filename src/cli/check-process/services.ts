import { deserialize, serialize } from "node:v8";
import type { LogSink } from "../../collector/check-log.js";
import type { Fetched, FromProcess } from "../../collector/isolation/protocol.js";
import type { SharedValues } from "../../collector/shared-cache.js";
import { messageOf } from "../../runtime/errors.js";

type Send = (message: FromProcess) => void;

const maxLinesPerSecond = 200;

/** Gives the log of each instance. All share one limit. */
export function limitedLog(send: Send): (id: number) => LogSink {
  let [second, lines] = [0, 0];
  return (id) => (level, fields, message) => {
    const now = Math.floor(performance.now() / 1000);
    [second, lines] = [now, now === second ? lines + 1 : 1];
    if (lines <= maxLinesPerSecond) send({ type: "log", id, level, fields, message });
    else if (lines === maxLinesPerSecond + 1) {
      const notice = `The check logs over ${maxLinesPerSecond} lines a second, and the rest are dropped.`;
      send({ type: "log", id, level: "warn", fields: {}, message: notice });
    }
  };
}

const maxValueBytes = 16 * 2 ** 20;

/** The runner's shared cache, seen from a check's process. */
export class RemoteCache implements SharedValues {
  readonly #send: Send;
  readonly #requests = new Map<number, (outcome: Fetched | undefined) => void>();
  #lastRequestId = 0;

  constructor(send: Send) {
    this.#send = send;
  }

  async get<T>(key: string, ttlMs: number, fetch: () => T | Promise<T>): Promise<T> {
    const requestId = ++this.#lastRequestId;
    this.#send({ type: "cache", requestId, key, ttlMs });
    const outcome = await new Promise<Fetched | undefined>((resolve) => this.#requests.set(requestId, resolve));
    if (outcome && "error" in outcome) throw new Error(outcome.error);
    if (outcome) return deserialize(outcome.value);
    try {
      const value = serialize(await fetch());
      if (value.length > maxValueBytes) throw new RangeError("A value of the shared cache holds at most 16 MiB.");
      this.#send({ type: "fetched", requestId, outcome: { value } });
      // The caller gets a deserialized copy, as later callers will, so that the first run behaves like every other.
      return deserialize(value);
    } catch (error) {
      this.#send({ type: "fetched", requestId, outcome: { error: messageOf(error) } });
      throw error;
    }
  }

  answer(requestId: number, outcome: Fetched | undefined): void {
    this.#requests.get(requestId)?.(outcome);
    this.#requests.delete(requestId);
  }
}
