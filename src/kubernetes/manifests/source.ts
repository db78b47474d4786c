import type { Problem } from "../../integration/problem.js";
import { untilAborted } from "../../runtime/loops.js";
import { watchPaths } from "../../runtime/watch.js";
import type { ObjectSource, WatchHandler, WatchRequest } from "../object-source.js";
import type { FilesOptions } from "./files.js";
import type { Served } from "./stand-ins.js";

interface Watcher {
  readonly request: WatchRequest;
  readonly handler: WatchHandler;
}

/** Serves manifest files as an API server serves objects. Its watches hear nothing unless `run` is running. */
export class ManifestSource implements ObjectSource {
  readonly #options: FilesOptions;
  readonly #watchers = new Set<Watcher>();
  /** Undefined until the first read. */
  #served: Map<string, Served> | undefined;
  /** The files that cannot be read, or not in full. */
  #unread: readonly string[] = [];

  constructor(options: FilesOptions) {
    this.#options = options;
  }

  async watch(request: WatchRequest, handler: WatchHandler, signal: AbortSignal): Promise<void> {
    const watcher = { request, handler };
    if (this.#served !== undefined) {
      for (const served of this.#served.values()) tell(watcher, served);
      handler.synced(this.#unread);
    }
    this.#watchers.add(watcher);
    await untilAborted(signal);
    this.#watchers.delete(watcher);
  }

  /** After each read, `report` gets all the problems of the files themselves. */
  async run(report: (problems: readonly Problem[]) => void, signal: AbortSignal): Promise<void> {
    const [{ ManifestFiles }, { serve }] = await Promise.all([import("./files.js"), import("./stand-ins.js")]);
    const { paths, validating } = this.#options;
    const files = new ManifestFiles(this.#options);
    const read = async (): Promise<void> => {
      const { manifests, problems, unread } = await files.read();
      this.#unread = unread;
      this.#publish(serve(manifests, validating));
      report(problems);
    };
    const watched = validating ? [] : paths.filter((path) => path !== "-");
    if (watched.length > 0) return watchPaths(watched, read, signal);
    await read();
    await untilAborted(signal);
  }

  /** In one turn, so that an object which moves to another file restarts nothing. */
  #publish(objects: Iterable<Served>): void {
    const before = this.#served;
    const now = new Map(Array.from(objects, (served) => [`${served.kind} ${served.key}`, served]));
    this.#served = now;
    for (const [id, served] of now) {
      if (before?.get(id)?.from !== served.from) for (const watcher of this.#watchers) tell(watcher, served);
    }
    for (const { request, handler } of this.#watchers) {
      for (const [id, { kind, key }] of before ?? []) if (kind === request.kind && !now.has(id)) handler.delete(key);
      handler.synced(this.#unread);
    }
  }
}

function tell({ request, handler }: Watcher, { kind, key, object }: Served): void {
  const { namespaces, nodeName } = request;
  const { namespace } = object.metadata;
  if (kind !== request.kind || (namespaces.length > 0 && namespace !== undefined && !namespaces.includes(namespace)))
    return;
  if (nodeName === undefined || nodeName === (object.spec as { nodeName?: string }).nodeName) handler.set(key, object);
  else handler.delete(key);
}
