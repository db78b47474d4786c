/** Reads the configs that a Datadog Cluster Agent dispatches, and decides which of them Muster takes over. */
import * as v from "valibot";
import type { Check } from "../../integration/check.js";
import { type Config, withSortedTags } from "../../integration/config.js";
import { isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { parseYaml } from "../../integration/yaml.js";
import { hasHandles } from "../../secrets/handles.js";
import { onePerCluster } from "../placement/eligibility.js";

/** One instance of the upstream's. It is resolved and tagged, and any of its values may be a secret. */
export type UpstreamInstance = Pick<Check, "name" | "instance" | "initConfig" | "provider" | "source" | "serviceId">;

export interface UpstreamList {
  /** As it was written, since it has more digits than a double holds. */
  readonly lastChange: string;
  readonly instances: readonly UpstreamInstance[];
  /** The sources of the configs that could not be read. */
  readonly unreadable: readonly string[];
}

const optionalText = v.nullish(v.string(), "");
const listSchema = v.object({
  last_change: v.number(),
  configs: v.nullish(
    v.array(
      v.object({
        check_name: v.string(),
        instances: v.nullish(v.array(v.string()), []),
        init_config: optionalText,
        provider: optionalText,
        source: optionalText,
        service_id: optionalText,
        metrics_excluded: v.nullish(v.boolean()),
      }),
    ),
    [],
  ),
});

/** The upstream sets these when it dispatches an instance. */
const patchedOptions = new Set(["tags", "empty_default_hostname"]);

/** Muster reads annotations itself, but cannot see the upstream's files: `file`, `kubernetes-services-file` and so on. */
export function isTakenFromUpstream(provider: string): boolean {
  return provider === "file" || provider.endsWith("-file");
}

/** Reads the body of a `configs` reply. No error quotes it, since it holds secrets. */
export function parseUpstreamList(body: string): UpstreamList {
  const list = v.safeParse(v.pipe(v.string(), v.parseJson(), listSchema), body);
  const lastChange = /"last_change"\s*:\s*(-?\d+)/.exec(body)?.[1];
  if (!list.success || lastChange === undefined) throw new Error("its reply is not a list of configs");
  const instances: UpstreamInstance[] = [];
  const unreadable: string[] = [];
  for (const config of list.output.configs) {
    const { check_name: name, provider, source, service_id: serviceId } = config;
    if (!isTakenFromUpstream(provider) || name === "" || config.metrics_excluded) continue;
    const initConfig = decoded(config.init_config);
    for (const instance of config.instances.map(decoded)) {
      if (initConfig === undefined || !(instance === null || isMapping(instance))) unreadable.push(source);
      // The upstream puts tags in another order at each start.
      else instances.push({ name, instance: withSortedTags(instance ?? {}), initConfig, provider, source, serviceId });
    }
  }
  return { lastChange, instances, unreadable: [...new Set(unreadable)] };
}

/**
 * A check file's path below its `conf.d`, from a config's source. A file of Muster's replaces the upstream's of the same
 * path, so that an imported file can be edited while Datadog keeps the original.
 */
export function checkFileOf({ name, source }: Pick<Config, "name" | "source">): string {
  // Later releases of Datadog add the instance's position.
  const [folder, file = ""] = source
    .replace(/\[\d+\]$/, "")
    .split(/[\\/]/)
    .slice(-2);
  return folder === `${name}.d` ? `${folder}/${file}` : file;
}

/** `checkFileOf` each file among these configs and templates that holds cluster checks. */
export function clusterCheckFilesOf(configs: Iterable<Config>): Set<string> {
  return new Set(
    [...configs].filter(({ origin, clusterCheck }) => origin.kind === "file" && clusterCheck).map(checkFileOf),
  );
}

/** Whether a config from Muster's own files, of the same check and service, has the upstream's instance too. */
export function covers(
  own: Pick<Config, "instances">,
  { name, instance }: Pick<UpstreamInstance, "name" | "instance">,
): boolean {
  const options = (all: Mapping): Mapping =>
    Object.fromEntries(Object.entries(all).filter(([key]) => !patchedOptions.has(key)));
  return own.instances.some(
    (mine) =>
      onePerCluster.has(name) ||
      (Boolean(mine.name) && mine.name === instance.name) ||
      isResolvedFrom(options(mine), options(instance)),
  );
}

/** Equality, except that a secret's handle stands for any value. */
function isResolvedFrom(written: Value | undefined, resolved: Value | undefined): boolean {
  if (typeof written === "string" && hasHandles(written)) return resolved !== undefined;
  if (isList(written) && isList(resolved)) {
    return written.length === resolved.length && written.every((item, index) => isResolvedFrom(item, resolved[index]));
  }
  if (!isMapping(written) || !isMapping(resolved)) return written === resolved;
  return Object.keys({ ...written, ...resolved }).every((key) => isResolvedFrom(written[key], resolved[key]));
}

function decoded(base64: string): Value | undefined {
  try {
    return parseYaml(Buffer.from(base64, "base64").toString());
  } catch {
    return undefined;
  }
}
