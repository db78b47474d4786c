import { shorten } from "../collector/result.js";
import { type Check, instanceName } from "../integration/check.js";
import { parseServiceId } from "../integration/origin.js";
import { scrubUrls } from "../integration/scrub.js";

/** How notices name a check. It survives edits while a problem is open, so that the recovery matches the problem. */
export interface Subject {
  readonly name: string;
  readonly check: string;
  readonly identity: string;
  readonly source: string;
  readonly service: string;
  readonly tags: readonly string[];
  /** What it checks, if its instance has a `url`, or a `host` and perhaps a `port`. */
  readonly target?: string | undefined;
  /** For a check of a host: the host's main address and its alias, and whether this is its host check. */
  readonly address?: string | undefined;
  readonly alias?: string | undefined;
  readonly host_check?: boolean | undefined;
  /** For endpoints that fail together: the addresses of the first few, and how many there are. */
  readonly endpoints?: readonly string[] | undefined;
  readonly endpoint_count?: number | undefined;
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

/**
 * The namespace whose object holds the check's config, or else that of the object that it checks. No tag or annotation
 * can change it. Empty for a check of no namespace.
 */
export function namespaceOf({ tenant, serviceId }: Pick<Check, "tenant" | "serviceId">): string {
  return tenant || parseServiceId(serviceId).namespace;
}

function targetOf({ instance: { url, host, port } }: Check): string | undefined {
  if (typeof url === "string") return shorten(scrubUrls(url), 300);
  return typeof host === "string" ? shorten(scrubUrls(port ? `${host}:${port}` : host), 300) : undefined;
}

/** Long text is cut, so that no instance can outgrow a record. */
export function subjectOf(check: Check, tags: readonly string[]): Subject {
  return {
    name: shorten(nameOf(check), 200),
    check: shorten(check.name, 200),
    identity: shorten(check.identity, 1000),
    source: shorten(check.source, 500),
    service: shorten(serviceOf(check), 500),
    target: targetOf(check),
    tags: tags.slice(0, 50).map((tag) => shorten(scrubUrls(tag), 200)),
  };
}
