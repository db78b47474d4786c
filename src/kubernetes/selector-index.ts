import { SetMap } from "../runtime/set-map.js";
import { type SelectorRecord, selects } from "./cache/services.js";

/** What decides which Services a pod is behind. */
export interface PodLabels {
  readonly namespace: string;
  readonly labels: Readonly<Record<string, string>>;
}

/** Finds the Services that select a pod, at a cost that follows its labels and not the size of its namespace. */
export class SelectorIndex {
  readonly #byKey = new Map<string, SelectorRecord>();
  /** Each Service is under one pair of its selector, which any pod that it selects has among its labels. */
  readonly #byPair = new SetMap<string, SelectorRecord>();

  /** Undefined removes the Service. */
  set(key: string, service: SelectorRecord | undefined): void {
    const before = this.#byKey.get(key);
    if (before !== undefined) {
      this.#byKey.delete(key);
      for (const pair of pairsOf(before.namespace, before.selector)) this.#byPair.delete(pair, before);
    }
    if (service === undefined) return;
    const sizeOf = (pair: string): number => this.#byPair.get(pair).size;
    const [rarest = ""] = pairsOf(service.namespace, service.selector).sort((a, b) => sizeOf(a) - sizeOf(b));
    this.#byKey.set(key, service);
    this.#byPair.add(rarest, service);
  }

  selecting({ namespace, labels }: PodLabels): SelectorRecord[] {
    return pairsOf(namespace, labels)
      .flatMap((pair) => [...this.#byPair.get(pair)])
      .filter(({ selector }) => selects(selector, labels));
  }
}

function pairsOf(namespace: string, labels: PodLabels["labels"]): string[] {
  return Object.entries(labels).map(([name, value]) => `${namespace} ${name}=${value}`);
}
