import type { Position } from "../../integration/position.js";
import type { Problem } from "../../integration/problem.js";

export interface Spot {
  readonly key: string;
  /** Within the annotation's value. */
  readonly position?: Position | undefined;
}

/** Something wrong with one annotation. */
export interface Fault extends Spot {
  readonly severity: Problem["severity"];
  /** The cause and the fix. It quotes no value, since any may be a secret. */
  readonly reason: string;
}

/** The object that carries annotations, as its author knows it. */
export interface Place {
  /** Such as `Service shop/cart`. */
  readonly object: string;
  /** For a manifest: its file. */
  readonly file?: string;
  /** For a manifest's pod that does not run: its values are stand-ins, and no check may run against it. */
  readonly pending?: boolean;
  /** For a manifest: `<file>:<line>` of a line of an annotation's value, or of its key. */
  readonly fileLine?: (key: string, line?: number) => string;
  /** For a custom resource's manifest: `<file>:<line>` of a field, such as `["spec", "instances", 0]`. */
  readonly lineAt?: (path: readonly (string | number)[]) => string;
}

export type Annotations = Readonly<Record<string, string>>;

export function describeSpot({ object, fileLine }: Place, { key, position }: Spot): string {
  const file = fileLine === undefined ? "" : `${fileLine(key, position?.line)}: `;
  const within = position === undefined ? "" : `, line ${position.line}, column ${position.column} of its value`;
  return `${file}${object}, annotation ${key}${within}`;
}

export function describeFault(place: Place, fault: Spot & Pick<Fault, "reason">): string {
  return `${describeSpot(place, fault)}: ${fault.reason}`;
}

export function problemsOf(faults: readonly Fault[], place: Place, source: string): Problem[] {
  return faults.map((fault) => ({ severity: fault.severity, source, message: describeFault(place, fault) }));
}
