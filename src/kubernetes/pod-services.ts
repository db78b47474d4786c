import { SetMap } from "../runtime/set-map.js";
import type { KubeSlice } from "./cache/shapes.js";
import { serviceNameLabel } from "./cache/slices.js";

interface Membership {
  readonly namespace: string;
  readonly pod: string;
  readonly service: string;
}

/** Which Services each node's ready pods are behind, from EndpointSlices. */
export class PodServices {
  readonly #byNode = new SetMap<string, Membership>();
  readonly #bySlice = new Map<string, readonly [node: string, Membership][]>();

  /** Undefined removes the slice. */
  set(key: string, slice: KubeSlice | undefined): void {
    for (const [node, membership] of this.#bySlice.get(key) ?? []) this.#byNode.delete(node, membership);
    this.#bySlice.delete(key);
    const { namespace = "", labels } = slice?.metadata ?? {};
    const service = labels?.[serviceNameLabel];
    if (service === undefined) return;
    const memberships: [string, Membership][] = [];
    for (const { nodeName, conditions, targetRef } of slice?.endpoints ?? []) {
      if (!nodeName || conditions?.ready === false || targetRef?.kind !== "Pod" || !targetRef.name) continue;
      memberships.push([nodeName, { namespace, pod: targetRef.name, service }]);
    }
    for (const [node, membership] of memberships) this.#byNode.add(node, membership);
    this.#bySlice.set(key, memberships);
  }

  /** A pod that is in two slices of one Service is listed twice. */
  onNode(node: string): Membership[] {
    return [...this.#byNode.get(node)];
  }
}
