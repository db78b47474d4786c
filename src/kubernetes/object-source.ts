import type { Target } from "./resources.js";

export type WatchedKind = Exclude<Target["kind"], "ConfigMap" | "Event" | "Lease" | "Secret">;

/** An object as the API server sends it. Items of a list have no `kind`. */
export interface KubeObject {
  readonly metadata: {
    readonly name: string;
    readonly namespace?: string;
    readonly uid?: string;
    readonly resourceVersion?: string;
    readonly labels?: Readonly<Record<string, string>>;
    readonly annotations?: Readonly<Record<string, string>>;
    readonly [field: string]: unknown;
  };
  readonly [field: string]: unknown;
}

export interface WatchRequest {
  readonly kind: WatchedKind;
  /** One watch for each, so that a namespaced Role is enough. Empty means the whole cluster. */
  readonly namespaces: readonly string[];
  /** Only the pods of this node. */
  readonly nodeName?: string;
  /** Nothing should wait for it: when the server refuses a first list, that scope is reported as unread at once. */
  readonly isOptional?: boolean;
  /** The source may leave out all but each object's `metadata`. */
  readonly metadataOnly?: boolean;
}

/** Keys are `<namespace>/<name>`, or the name alone. The source keeps no object: keep the fields that you use. */
export interface WatchHandler {
  /** An object is new or has a new resource version. An exception here affects that object only. */
  set(key: string, object: KubeObject): void;
  delete(key: string): void;
  /**
   * Called after the first complete list of all but the `unread` scopes, and again whenever those change. A scope is
   * a namespace or a manifest's file, and `""` stands for all. A kind whose CRD `isMissing` has no objects.
   */
  synced(unread?: readonly string[], isMissing?: boolean): void;
}

/** Kubernetes objects, from an API server or from manifest files. */
export interface ObjectSource {
  /** Runs until the abort, through every failure. A failed read calls nothing. */
  watch(request: WatchRequest, handler: WatchHandler, signal: AbortSignal): Promise<void>;
}
