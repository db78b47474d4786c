import * as v from "valibot";
import { UserError } from "../../runtime/errors.js";
import { InventoryServer, type ServerOptions } from "./server.js";

export interface CatalogOptions extends ServerOptions {
  /** Empty for that of the Consul agent. */
  readonly datacenter: string;
}

const texts = v.nullish(v.record(v.string(), v.string()), {});
const instance = v.object({
  Node: v.string(),
  Address: v.string(),
  Datacenter: v.nullish(v.string(), ""),
  NodeMeta: texts,
  ServiceName: v.string(),
  ServiceID: v.string(),
  ServiceAddress: v.nullish(v.string(), ""),
  ServicePort: v.nullish(v.number(), 0),
  ServiceTags: v.nullish(v.array(v.string()), []),
  ServiceMeta: texts,
});

export type ConsulInstance = v.InferOutput<typeof instance>;

/** The names in one of the catalog's lists, as of `index`. */
export interface Listing {
  readonly names: readonly string[];
  readonly index: number;
}

const lists = {
  services: v.pipe(
    v.record(v.string(), v.nullable(v.array(v.string()))),
    v.transform((tagsByName) => Object.keys(tagsByName)),
  ),
  nodes: v.pipe(
    v.array(v.object({ Node: v.string() })),
    v.mapItems(({ Node }) => Node),
  ),
};

/** How long Consul holds a blocking query. It adds up to a sixteenth. */
const waitS = 120;

/** Reads Consul's catalog. It asks Consul's leader, since a server that has just restarted may know nothing yet. */
export class ConsulCatalog {
  readonly #server: InventoryServer;
  readonly #scope: Readonly<Record<string, string>>;

  constructor(options: CatalogOptions) {
    this.#server = new InventoryServer(options);
    this.#scope = options.datacenter === "" ? {} : { dc: options.datacenter };
  }

  /** Resolves when the list may have changed since `index`, or after two minutes. With 0 it resolves at once. */
  async list(kind: keyof typeof lists, index: number, signal: AbortSignal): Promise<Listing> {
    const query = { ...this.#scope, index: String(index), wait: `${waitS}s` };
    const timeoutMs = 1000 * (index === 0 ? 30 : waitS + 30);
    const { data, headers } = await this.#server.get({ path: `/v1/catalog/${kind}`, query, timeoutMs }, signal);
    const names = parse(lists[kind], data);
    // Consul hides what a token may not read, and every catalog has Consul's own service and nodes.
    if (names.length === 0) {
      throw new UserError(`Consul lists no ${kind}. Set consul.token to one that may read all services and nodes.`);
    }
    const given = Math.max(Number(headers["x-consul-index"]) || 0, 1);
    // The index falls when Consul is restored from a snapshot.
    return { names, index: given < index ? 0 : given };
  }

  async instances(service: string, signal: AbortSignal): Promise<ConsulInstance[]> {
    const path = `/v1/catalog/service/${encodeURIComponent(service)}`;
    return parse(v.array(instance), (await this.#server.get({ path, query: this.#scope }, signal)).data);
  }

  close(): void {
    this.#server.close();
  }
}

function parse<Schema extends v.GenericSchema>(schema: Schema, data: unknown): v.InferOutput<Schema> {
  const result = v.safeParse(schema, data, { abortEarly: true });
  if (result.success) return result.output;
  throw new UserError("The reply is not from Consul's catalog. Set consul.url to Consul's HTTP API, on port 8500.");
}
