import { shorten } from "../collector/result.js";
import { type Check, instanceName } from "../integration/check.js";
import { parseServiceId } from "../integration/origin.js";
import { scrubUrls } from "../integration/scrub.js";
import { isList } from "../integration/value.js";

/** How notices name a check. It survives edits while a problem is open, so that the recovery matches the problem. */
export interface Subject {
  readonly name: string;
  readonly check: string;
  readonly identity: string;
  readonly source: string;
  readonly service: string;
  readonly tags: readonly string[];
}

/** The instance's name, else the check's. */
export function nameOf(check: Check): string {
  return instanceName(check.instance) || check.name;
}

/**
 * The name of a host, a runner or a node, or `namespace/name` of a Service or a pod; for an endpoint with its address
 * after that. Empty for a check that belongs to no service.
 */
export function serviceOf({ serviceId }: Check): string {
  const { kind, path, owner } = parseServiceId(serviceId);
  return kind === "container" ? owner : path;
}

/** As `serviceOf`, except that an endpoint's check belongs to its Service. */
export function ownerOf({ serviceId }: Check): string {
  return parseServiceId(serviceId).owner;
}

/** Any tag that a receiver would take for the namespace, once it has made a label of the key. */
const namespaceTag = /^\s*(kube(rnetes)?[\W_]*)?namespace\s*:/i;

/**
 * Receivers route by namespace, so a tenant cannot set that tag. The true one comes first, where no limit cuts it off.
 */
function tagsOf(check: Check): string[] {
  const { tags } = check.instance;
  const texts = isList(tags) ? tags.filter((tag) => typeof tag !== "object").map(String) : [];
  // A pod's annotations add tags to the operator's templates too.
  const service = parseServiceId(check.serviceId);
  const namespace = check.tenant || (service.kind === "container" ? service.namespace : undefined);
  if (namespace === undefined) return texts;
  const own = `kube_namespace:${namespace}`;
  return [
    own,
    ...texts.filter((tag) => tag !== own && (!namespaceTag.test(tag) || tag.replace(namespaceTag, "") === namespace)),
  ];
}

/** Long text is cut, so that no instance can outgrow a record. */
export function subjectOf(check: Check): Subject {
  return {
    name: shorten(nameOf(check), 200),
    check: shorten(check.name, 200),
    identity: shorten(check.identity, 1000),
    source: shorten(check.source, 500),
    service: shorten(serviceOf(check), 500),
    tags: tagsOf(check)
      .slice(0, 50)
      .map((tag) => shorten(scrubUrls(tag), 200)),
  };
}
