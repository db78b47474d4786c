import { isMapping, type Mapping, toJson } from "../integration/value.js";
import type { Topology } from "./report.js";

interface Graph {
  readonly components: Map<string, Topology["components"][number]>;
  readonly relations: Map<string, Topology["relations"][number]>;
}

const maxElements = 100_000;

const emptyGraph = (): Graph => ({ components: new Map(), relations: new Map() });

/** What one instance has said about components and their relations. */
export class TopologyRecorder {
  #known = emptyGraph();
  /** A snapshot that has started and not stopped. It may span runs, and nobody sees it until it stops. */
  #draft: Graph | undefined;
  #changed = false;
  #replaced = false;

  startSnapshot(): void {
    this.#draft = emptyGraph();
  }

  stopSnapshot(): void {
    if (this.#draft === undefined) throw new Error("stopSnapshot() was called with no startSnapshot() before it.");
    this.#known = this.#draft;
    this.#draft = undefined;
    this.#changed = true;
    this.#replaced = true;
  }

  component(id: string, type: string, data: object): void {
    const component = { id: text(id, "component's id"), type: text(type, "component's type"), data: plain(data) };
    this.#put(this.#target().components, component.id, component);
  }

  relation(source: string, target: string, type: string, data: object): void {
    const ends = { source: text(source, "relation's source"), target: text(target, "relation's target") };
    const relation = { ...ends, type: text(type, "relation's type"), data: plain(data) };
    this.#put(this.#target().relations, JSON.stringify([ends.source, ends.target, relation.type]), relation);
  }

  /** Ends a run. It gives the whole topology if the run changed it. */
  commit(): Topology | undefined {
    if (!this.#changed) return undefined;
    const snapshot = this.#replaced;
    this.#changed = false;
    this.#replaced = false;
    return {
      snapshot,
      components: [...this.#known.components.values()],
      relations: [...this.#known.relations.values()],
    };
  }

  #target(): Graph {
    if (this.#draft === undefined) this.#changed = true;
    return this.#draft ?? this.#known;
  }

  #put<T>(elements: Map<string, T>, key: string, element: T): void {
    if (elements.size >= maxElements && !elements.has(key)) {
      throw new RangeError(`A topology holds at most ${maxElements} components and as many relations. Use snapshots.`);
    }
    elements.set(key, element);
  }
}

function text(value: unknown, what: string): string {
  if (typeof value === "number" || (typeof value === "string" && value !== "")) return String(value);
  throw new TypeError(`A ${what} must be text that is not empty.`);
}

/** A copy, since the check may go on changing its own object. */
function plain(data: object): Mapping {
  const copy: unknown = JSON.parse(toJson(data ?? {}));
  if (!isMapping(copy)) throw new TypeError("The data of a component or relation must be an object.");
  return copy;
}
