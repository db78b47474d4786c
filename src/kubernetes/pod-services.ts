import type { KubeObject } from "./object-source.js";

interface Endpoint {
  readonly nodeName?: string;
  readonly conditions?: { readonly ready?: boolean };
  readonly targetRef?: { readonly kind?: string; readonly name?: string };
}

interface Membership {
  readonly namespace: string;
  readonly pod: string;
  readonly service: string;
}

/** Which Services each node's ready pods are behind, from EndpointSlices. */
export class PodServices {
  /** By node, and then by slice. */
  readonly #byNode = new Map<string, Map<string, Membership[]>>();
  readonly #nodesBySlice = new Map<string, Set<string>>();

  set(key: string, slice: KubeObject): void {
    this.delete(key);
    const { namespace = "", labels } = slice.metadata;
    const service = labels?.["kubernetes.io/service-name"];
    if (service === undefined) return;
    const nodes = new Set<string>();
    for (const { nodeName, conditions, targetRef } of (slice["endpoints"] ?? []) as readonly Endpoint[]) {
      if (!nodeName || conditions?.ready === false || targetRef?.kind !== "Pod" || !targetRef.name) continue;
      const slices = this.#byNode.get(nodeName) ?? new Map<string, Membership[]>();
      this.#byNode.set(
        nodeName,
        slices.set(key, [...(slices.get(key) ?? []), { namespace, pod: targetRef.name, service }]),
      );
      nodes.add(nodeName);
    }
    this.#nodesBySlice.set(key, nodes);
  }

  delete(key: string): void {
    for (const node of this.#nodesBySlice.get(key) ?? []) {
      const slices = this.#byNode.get(node);
      if (slices?.delete(key) && slices.size === 0) this.#byNode.delete(node);
    }
    this.#nodesBySlice.delete(key);
  }

  /** A pod that is in two slices of one Service is listed twice. */
  onNode(node: string): Membership[] {
    return [...(this.#byNode.get(node)?.values() ?? [])].flat();
  }
}
