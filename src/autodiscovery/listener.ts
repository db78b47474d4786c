import type { TagCardinality } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import type { Labels } from "../integration/selector.js";
import type { SelectorKind } from "../integration/template-selector.js";
import type { Mapping } from "../integration/value.js";
import type { ConfigSnapshot } from "./provider.js";

/** @internal What selectors and their variables see of a service. An endpoint has its Service's, and a container its pod's. */
export interface SelectableObject {
  readonly kind: SelectorKind;
  /** Empty outside Kubernetes. */
  readonly namespace: string;
  readonly name: string;
  readonly labels: Labels;
  /** Of a host or an instance in Consul: `key:value` tags that stand for its labels, since a key may come twice. */
  readonly tags?: readonly string[];
  readonly annotations: Labels;
  /** Undefined unless a template needs them and they have been read. */
  readonly namespaceLabels?: Labels | undefined;
  /** The checks that its own annotations configure, and on a Service those of its endpoints. */
  readonly ownChecks?: readonly string[] | undefined;
  readonly endpointChecks?: readonly string[] | undefined;
  /** The key of Datadog's exclude annotation, if it has one. That counts as opting out. */
  readonly excludedBy?: string | undefined;
  /** One of the URLs of an Ingress or a route, or a target's. */
  readonly url?: string;
  /** Why that cannot be checked, as a sentence. */
  readonly skipped?: string | undefined;
  readonly container?: {
    readonly id: string;
    readonly name: string;
    readonly image: string;
    readonly rootOwner: { readonly kind: string; readonly name: string };
  };
}

/** Something to monitor. It matches each template with which it shares an identifier. */
export interface Service {
  readonly id: string;
  /**
   * A Kubernetes Service has `kube_service://<ns>/<name>`. Each of its endpoints has its own ID and
   * `kube_endpoints://<ns>/<name>`. A file's `advanced_ad_identifiers` match these two forms.
   */
  readonly adIdentifiers: readonly string[];
  /** Addresses by network name. */
  readonly hosts?: Readonly<Record<string, string>>;
  /** Why there is no address, with the fix. Shown when a template uses `%%host%%`. */
  readonly noHostReason?: string;
  /** The address is expected, so a template that needs it waits, with a warning, and does not fail. */
  readonly hostPending?: boolean;
  /** `%%port%%` is the last. */
  readonly ports?: readonly { readonly name?: string; readonly port: number }[];
  readonly tags?: readonly string[];
  /** Replaces `tags` for a template that sets `check_tag_cardinality`. */
  readonly tagsByCardinality?: Readonly<Partial<Record<TagCardinality, readonly string[]>>>;
  /** Default true. */
  readonly ready?: boolean;
  readonly pid?: number;
  readonly hostname?: string;
  /** Values of `%%kube_<key>%%` and `%%extra_<key>%%`. */
  readonly extra?: Readonly<Record<string, string>>;
  /** Checks that its own annotations configure. They override file templates of that name; an empty list, all. */
  readonly checkNames?: readonly string[];
  readonly metricsExcluded?: boolean;
  readonly logsExcluded?: boolean;
  /**
   * The pod behind an endpoint. An endpoint's config has the identifiers `[id]`; under `resolve: auto` it also
   * gains `kubernetes_pod://<uid>` and the node.
   */
  readonly pod?: { readonly uid: string; readonly name?: string; readonly nodeName?: string };
  /** The zone of an endpoint. Its checks prefer a runner there. */
  readonly zone?: string | undefined;
  /**
   * Turns an instance, after substitution, into any number of instances. A thrown error becomes a problem. Meanwhile,
   * other characters stand in for each `$` and `%` that a variable put in, so that they are taken for no macro.
   */
  readonly expand?: (instance: Mapping) => readonly Mapping[];
  /** @internal `path` is `<namespace>/<pod>/<container>`. It is down while it should be ready and is not. */
  readonly container?: { readonly path: string; readonly isDown: boolean };
  /** @internal Without it, no selector picks the service. */
  readonly object?: SelectableObject;
  /** The part of the source that it is read with, such as a namespace or a path. See `synced`. */
  readonly scope?: string;
}

export interface ServiceSink {
  /** Adds a service, or replaces the one with its ID. Configs that come out the same are not restarted. */
  set(service: Service): void;
  delete(id: string): void;
  /** Replaces the problems of one source object. */
  report(key: string, problems: readonly Problem[]): void;
  /** Says that the first full read is complete, but for the `unread` scopes, as in `ConfigSink`. */
  synced(unread?: readonly string[]): void;
  /**
   * Tells `listener` of each identifier that a template names now, and later of each that gains its first
   * template or loses its last. What it sets or deletes in that call takes effect together with the template.
   */
  watchDemand(listener: (identifier: string, wanted: boolean) => void): void;
}

/** @internal The sink of a listener that reads only while templates need it. */
export interface OnDemandSink extends ServiceSink {
  /** It has begun a first read of something. Until its next `synced` it counts as unread, and is waited for. */
  reading(): void;
  /** The templates that one of its objects holds. */
  update(snapshot: ConfigSnapshot): void;
}

export interface ServiceListener {
  readonly name: string;
  /**
   * Returning counts as `synced`, and the sink stays usable. A rejection keeps its services, and `listen` is
   * called again after a wait; those that it has not set again by its next `synced` are then deleted.
   */
  listen(sink: ServiceSink, signal: AbortSignal): void | Promise<void>;
  /** @internal Gives a stored service its `expand` back, since a function cannot be stored. */
  revive?(stored: Service): Service;
  /** @internal While a part of the source is unread, it is shown each service that an earlier process stored. */
  recall?(stored: Service): void;
}
