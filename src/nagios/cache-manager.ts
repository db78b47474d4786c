import { randomUUID } from "node:crypto";
import * as v from "valibot";
import { UserError } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { createHandler } from "../transport/handler.js";
import { json, parseBody, type Route } from "../transport/route.js";
import { ApiServer } from "../transport/server.js";
import { PluginCache } from "./plugin-cache.js";

type Variables = Readonly<Record<string, string>>;

interface Run {
  readonly scope: string;
  readonly signal: AbortSignal;
}

const host = "127.0.0.1";
const maxBodyBytes = 8 * 2 ** 20;
/** plugnpy gives up on a reply after 30 s, so a run that has waited this long is told to fetch the value itself. */
const longestWaitS = 25;
const entry = { namespace: v.string(), key: v.pipe(v.string(), v.maxLength(1024, "write at most 1,024 characters")) };
const getBody = v.object({ ...entry, max_wait_time: v.optional(v.number(), longestWaitS) });
const setBody = v.object({ ...entry, data: v.unknown(), ttl: v.optional(v.number(), 900) });

/**
 * Answers plugins that use the cache manager of Opsview's plugnpy. It listens on loopback, and only while a plugin runs.
 * Each run gets a random namespace, which is also its password.
 */
export class CacheManager {
  readonly #log: Logger;
  readonly #cache = new PluginCache();
  /** By namespace. */
  readonly #runs = new Map<string, Run>();
  #listening: { readonly server: ApiServer; readonly port: Promise<number> } | undefined;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Calls `run` with the variables that lead a plugin here. Only runs with the same `scope` share values. */
  async during<T>(scope: string, run: (variables: Variables) => Promise<T>): Promise<T> {
    const [namespace, ended] = [randomUUID(), new AbortController()];
    this.#runs.set(namespace, { scope, signal: ended.signal });
    this.#listening ??= this.#listen();
    const { server, port } = this.#listening;
    try {
      return await run({
        OPSVIEW_CACHE_MANAGER_HOST: host,
        OPSVIEW_CACHE_MANAGER_PORT: String(await port),
        OPSVIEW_CACHE_MANAGER_NAMESPACE: namespace,
      });
    } finally {
      ended.abort();
      this.#runs.delete(namespace);
      if (this.#runs.size === 0) {
        this.#listening = undefined;
        await server.close();
      }
    }
  }

  #listen(): { server: ApiServer; port: Promise<number> } {
    const route = (method: Route["method"], name: string, handle: Route["handle"]): Route => ({
      name,
      method,
      path: `/${name}`,
      access: "public",
      maxBodyBytes,
      handle,
    });
    const routes = [
      route("GET", "status", () => json({})),
      route("POST", "get_data", async (request) => {
        const { namespace, key, max_wait_time: waitS } = parseBody(request, getBody);
        const { scope, signal } = this.#runOf(namespace);
        const data = await this.#cache.get(`${scope}\0${key}`, 1000 * Math.min(waitS, longestWaitS), signal);
        return json(data === undefined ? { data: null, lock: namespace } : { data: JSON.parse(data), lock: null });
      }),
      route("POST", "set_data", (request) => {
        const { namespace, key, data = null, ttl } = parseBody(request, setBody);
        this.#cache.set(`${this.#runOf(namespace).scope}\0${key}`, JSON.stringify(data), 1000 * ttl);
        return json({});
      }),
    ];
    const server = new ApiServer();
    server.serve(createHandler({ routes, log: this.#log }));
    return { server, port: server.listen({ host, port: 0 }) };
  }

  #runOf(namespace: string): Run {
    const run = this.#runs.get(namespace);
    if (run !== undefined) return run;
    throw new UserError("No running plugin has that namespace. Use the one in OPSVIEW_CACHE_MANAGER_NAMESPACE.");
  }
}
