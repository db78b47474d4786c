import type { Annotations } from "../annotations/fault.js";
import { adPrefix, isTrue } from "../annotations/keys.js";

/** What a selector can ask of any object. */
export interface Metadata {
  readonly namespace: string;
  readonly name: string;
  readonly labels: Annotations;
  readonly annotations: Annotations;
  /** The key of Datadog's exclude annotation, if that is true. */
  readonly excludedBy: string | undefined;
}

/** It holds a copy of the whole object. */
const lastApplied = "kubectl.kubernetes.io/last-applied-configuration";
const excludeKeys = [`${adPrefix}exclude`, `${adPrefix}metrics_exclude`];

export function metadataOf({
  metadata,
}: {
  readonly metadata: Partial<Metadata> & { readonly name: string };
}): Metadata {
  const { namespace = "", name, labels = {} } = metadata;
  const { [lastApplied]: _copy, ...annotations } = metadata.annotations ?? {};
  return { namespace, name, labels, annotations, excludedBy: excludeKeys.find((key) => isTrue(annotations[key])) };
}
