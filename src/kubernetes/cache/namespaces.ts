import type { Labels } from "../../integration/selector.js";
import { namespaceNameLabel } from "../../integration/template-selector.js";
import type { KubeObject } from "../object-source.js";
import { reuse } from "./object-cache.js";

/** An API server gives every Namespace this label, and a manifest has to be given it. */
export function implicitLabels(namespace: string): Labels {
  return { [namespaceNameLabel]: namespace };
}

export function slimNamespace({ metadata: { name, labels } }: KubeObject, previous?: Labels): Labels {
  return reuse(previous, { ...labels, ...implicitLabels(name) });
}
