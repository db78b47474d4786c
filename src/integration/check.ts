import { type Config, instanceDigestsOf } from "./config.js";
import { hashText } from "./hash.js";
import { scrubUrls } from "./scrub.js";
import { isMapping, type Mapping, type Value } from "./value.js";

/** One instance of a config: the unit that is dispatched, run and alerted on. */
export interface Check {
  /** Says whether content changed. Two checks with one digest are the same check, whatever their sources. */
  readonly digest: string;
  /**
   * Survives edits, and is the same on every replica. An unnamed instance is known by its position, so
   * inserting a sibling changes its identity but not its digest: match on the digest first.
   */
  readonly identity: string;
  readonly name: string;
  readonly instance: Mapping;
  readonly initConfig: Value;
  readonly provider: string;
  readonly source: string;
  readonly serviceId: string;
  readonly nodeName: string;
  /** @internal The zone of its endpoint. It does not count in the digest. */
  readonly zone?: string | undefined;
  readonly adIdentifiers: readonly string[];
  readonly tenant: string;
  /** @internal The leader's settings let a tenant run this check in Python. */
  readonly allowsPython?: boolean;
}

/** What one batch of config changes did to the set of checks. */
export interface CheckChanges {
  readonly added: readonly Check[];
  readonly removed: readonly Check[];
  /** An edit (the digests differ) or a renumbering (only the identities do). */
  readonly replaced: readonly (readonly [before: Check, after: Check])[];
}

export function checksOf(config: Config): Check[] {
  const { name, initConfig, provider, source, serviceId, nodeName, adIdentifiers, tenant } = config;
  const start = identityStart(config);
  const digests = instanceDigestsOf(config);
  const seen = new Map<string, number>();
  return config.instances.map((instance, index) => {
    const label = labelOf(instance);
    const ordinal = seen.get(label) ?? 0;
    seen.set(label, ordinal + 1);
    // The ordinal comes first, so that no name can pass for another name's repeat.
    const [digest, identity] = [digests[index] as string, `${start}${ordinal}|${label}`];
    const check = {
      digest,
      identity,
      name,
      instance,
      initConfig,
      provider,
      source,
      serviceId,
      nodeName,
      adIdentifiers,
      tenant,
    };
    return config.zone === undefined ? check : { ...check, zone: config.zone };
  });
}

/** What the identities of a config's checks begin with. It ends in `|`. */
export function identityStart({ source, name, part, serviceId }: Config): string {
  return `${source}|${part === 0 ? name : `${name}#${part}`}|${serviceId}|`;
}

/** An identity is stored with a check's alert state, so a very long name stands as its hash. */
function labelOf(instance: Mapping): string {
  const name = instanceName(instance);
  return name.length > 1000 ? hashText(name) : name;
}

/** A passive check gets its results from outside, so no runner runs it. */
export function isPassive(check: Check): boolean {
  return check.name === "passive";
}

/** The instance's `name`, else its `namespace`, else empty. It is shown everywhere, so a URL in it has its secrets masked. */
export function instanceName({ name, namespace }: Mapping): string {
  if ((typeof name === "string" && name !== "") || typeof name === "number") return scrubUrls(String(name));
  return typeof namespace === "string" ? namespace : "";
}

/** How a problem's message begins when it is about one instance. */
export function instanceSubject({ name, instance }: Pick<Check, "name" | "instance">): string {
  const label = instanceName(instance).slice(0, 100);
  return label === "" ? `An instance of ${name}` : `Instance ${JSON.stringify(label)} of ${name}`;
}

/** The ID that Muster runners show, in Datadog's form: `<check>[:<instance name>]:<hex>`. */
export function checkId(check: Pick<Check, "name" | "instance" | "digest">): string {
  const label = instanceName(check.instance);
  return `${check.name}:${label === "" ? "" : `${label}:`}${check.digest}`;
}

const defaultIntervalS = 15;
/** A century. Arithmetic on slots must stay within the whole numbers that a double holds. */
const longestIntervalS = 36_525 * 86_400;

/** `min_collection_interval` of the instance, else of `init_config`: whole seconds, from one to a century. */
export function intervalMs({ instance, initConfig }: Pick<Check, "instance" | "initConfig">): number {
  const written = instance.min_collection_interval ?? (isMapping(initConfig) ? initConfig.min_collection_interval : 0);
  const seconds = typeof written === "number" || typeof written === "string" ? Number(written) : 0;
  return 1000 * (seconds > 0 ? Math.min(Math.max(1, Math.trunc(seconds)), longestIntervalS) : defaultIntervalS);
}
