import type { Problem } from "../integration/problem.js";
import { systemClock } from "../runtime/clock.js";
import { groupBy } from "../runtime/group-by.js";
import type { Logger } from "../runtime/logger.js";
import { childController } from "../runtime/loops.js";
import type { MetricFamily, MetricSample } from "../runtime/telemetry.js";
import type { KubeClient } from "./client.js";
import type { ObjectSource, WatchedKind, WatchHandler, WatchRequest } from "./object-source.js";
import { Reflector, type WatchTuning } from "./reflector.js";
import { isNamespaced } from "./resources.js";

interface ApiObjectsOptions extends WatchTuning {
  readonly client: KubeClient;
  readonly log: Logger;
  /** How long a 403 must last to count as final: a server that is starting refuses everyone briefly. Default 5 s. */
  readonly refusalMs?: number;
}

/**
 * Objects from an API server.
 *
 * An outage holds `synced` back for as long as it lasts. So does a 403, until Services have been listed somewhere:
 * from then on what one missing RBAC rule hides is reported as unread, and holds up no check that needs no such rule.
 */
export class ApiObjects implements ObjectSource {
  readonly #options: ApiObjectsOptions;
  readonly #running = new Set<Reflector>();

  constructor(options: ApiObjectsOptions) {
    this.#options = options;
  }

  async watch(request: WatchRequest, handler: WatchHandler, parent: AbortSignal): Promise<void> {
    const { kind, nodeName, isOptional, metadataOnly } = request;
    const everywhere = request.namespaces.length === 0 || !isNamespaced(kind);
    const awaited = new Set<string | undefined>(everywhere ? [undefined] : request.namespaces);
    const unread = new Set<string>();
    const { signal } = childController(parent);
    const follow = async (namespace: string | undefined): Promise<void> => {
      const synced = (_unread?: readonly string[], isMissing?: boolean): void => {
        unread.delete(namespace ?? "");
        settle(isMissing);
      };
      const refused = (): void => {
        const isFinal = isOptional ? (reflector.outage?.status ?? 0) > 0 : this.#isRefusedAlone(reflector);
        if (!awaited.has(namespace) || !isFinal) return;
        unread.add(namespace ?? "");
        settle();
      };
      const settle = (isMissing?: boolean): void => {
        awaited.delete(namespace);
        if (awaited.size === 0) handler.synced([...unread], isMissing);
      };
      const reflector: Reflector = new Reflector({
        ...this.#options,
        target: { kind, namespace },
        metadataOnly,
        fieldSelector: nodeName === undefined ? undefined : `spec.nodeName=${nodeName}`,
        handler: { set: (key, object) => handler.set(key, object), delete: (key) => handler.delete(key), synced },
        onFailure: refused,
      });
      this.#running.add(reflector);
      await reflector.run(signal);
      this.#running.delete(reflector);
    };
    await Promise.all([...awaited].map(follow));
  }

  isFailing(kind: WatchedKind): boolean {
    return [...this.#running].some(({ target, outage }) => target.kind === kind && outage !== undefined);
  }

  problems(): Problem[] {
    return this.#byScope().flatMap((reflectors): Problem[] => {
      const failing = reflectors.find(({ outage }) => outage !== undefined);
      if (failing?.outage === undefined) return [];
      const { target, outage, counts, staleMs } = failing;
      const stale = `Discovery is stale: it goes on with what it read ${Math.round(staleMs / 1000)} s ago.`;
      const state = counts.lists === 0 ? "Nothing has been read yet." : stale;
      const source = `kubernetes:${target.kind}${target.namespace === undefined ? "" : `/${target.namespace}`}`;
      return [{ severity: counts.lists === 0 ? "error" : "warning", source, message: `${outage.message} ${state}` }];
    });
  }

  metrics(): MetricFamily[] {
    const samples = (measure: (reflectors: readonly Reflector[]) => number): MetricSample[] =>
      this.#byScope().map((reflectors) => {
        const { kind, namespace = "" } = reflectors[0].target;
        return { labels: { kind, watched_namespace: namespace }, value: measure(reflectors) };
      });
    return [
      {
        name: "muster_discovery_stale_seconds",
        help: "Time since the objects of a kind were last known to be current. 0 while their watch works.",
        type: "gauge",
        samples: samples((all) => Math.round(Math.max(...all.map(({ staleMs }) => staleMs))) / 1000),
      },
      {
        name: "muster_kubernetes_lists_total",
        help: "Complete lists read from the API server.",
        type: "counter",
        samples: samples((all) => all.reduce((sum, { counts }) => sum + counts.lists, 0)),
      },
      {
        name: "muster_kubernetes_watch_failures_total",
        help: "Lists and watches that failed.",
        type: "counter",
        samples: samples((all) => all.reduce((sum, { counts }) => sum + counts.failures, 0)),
      },
    ];
  }

  #isRefusedAlone({ outage, target: { kind } }: Reflector): boolean {
    const { clock = systemClock, refusalMs = 5000 } = this.#options;
    if (outage?.status !== 403 || clock.now() - outage.sinceMs < refusalMs) return false;
    // A node's runner watches nothing else that could show the server to be up.
    return (
      kind === "Pod" || [...this.#running].some(({ target, counts }) => target.kind === "Service" && counts.lists > 0)
    );
  }

  /** Two callers may watch the same thing, and must not yield the same series or problem twice. */
  #byScope(): [Reflector, ...Reflector[]][] {
    const groups = groupBy(this.#running, ({ target }) => `${target.kind}/${target.namespace ?? ""}`);
    return [...groups.values()] as [Reflector, ...Reflector[]][];
  }
}
