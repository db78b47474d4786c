import type { Labelled } from "../series-cache.js";
import { serviceCheckKey, tagsByKey } from "../tags.js";

/** The attributes of one series, as keys and values. */
export class Attributes implements Iterable<[string, string]> {
  /** The protobuf encoding keeps its bytes here, since they are the same at each run. */
  encoded: Uint8Array | undefined;
  readonly #tags: readonly string[];
  readonly #hostname: string;
  readonly #serviceCheck: string | undefined;

  constructor({ tags, hostname }: Pick<Labelled, "tags" | "hostname">, serviceCheck?: string) {
    this.#tags = tags;
    this.#hostname = hostname;
    this.#serviceCheck = serviceCheck;
  }

  /**
   * A receiver that stores Prometheus's labels drops the resource's `host.name`, and overwrites `job`, so both are
   * repeated in attributes that it keeps. `service.instance.id` would not do: it overwrites the checks' `instance` tag.
   */
  [Symbol.iterator](): Iterator<[string, string]> {
    const [hostname, serviceCheck] = [this.#hostname, this.#serviceCheck];
    const isReserved = (key: string): boolean => serviceCheck !== undefined && key === serviceCheckKey;
    const pairs = tagsByKey(this.#tags, (key) => (isReserved(key) ? `tag_${key}` : key));
    const job = pairs.get("job");
    if (job !== undefined && !pairs.has("exported_job")) pairs.set("exported_job", job);
    if (hostname !== "") pairs.set(pairs.has("host") ? "agent_host" : "host", hostname);
    if (serviceCheck !== undefined) pairs.set(serviceCheckKey, serviceCheck);
    return pairs.entries();
  }
}
