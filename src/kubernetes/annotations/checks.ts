/** The grammar that Services, endpoints and containers share: `checks` (v2), the three lists (v1), and `logs`. */

import type { ConfigFields, TagCardinality } from "../../integration/config.js";
import { hashNumber } from "../../integration/hash.js";
import { positionFinder } from "../../integration/position.js";
import { isList, isMapping, type Mapping, toJson, type Value } from "../../integration/value.js";
import { closest, didYouMean } from "../../runtime/suggest.js";
import type { Annotations, Fault, Spot } from "./fault.js";
import { AnnotationError, JsonAnnotation, type JsonPath } from "./json.js";
import { adPrefix, isTrue, legacyPrefix } from "./keys.js";

/** The fields of a config that annotations can set. */
type WrittenFields = Pick<
  ConfigFields,
  "name" | "instances" | "initConfig" | "logs" | "ignoreAutodiscoveryTags" | "checkTagCardinality" | "part"
>;

/** What the annotations of one identifier say. It holds none of their text. */
export interface AnnotatedChecks {
  readonly configs: readonly WrittenFields[];
  /** The check names, if they could be read, even when the rest could not. */
  readonly names?: readonly string[] | undefined;
  /** Checks were written and cannot be read. A fault in `logs` alone does not count. */
  readonly broken: boolean;
  readonly faults: readonly Fault[];
  /** The annotation that holds the instances. */
  readonly key: string;
  /** Where each variable first stands. The key is its hash, since a slice of the text would keep all of it in memory. */
  readonly variables?: ReadonlyMap<number, Spot> | undefined;
}

const maxInstances = 20_000;
/** Each instance is hashed and sent with its own copy of the name and `init_config`. */
const maxRepeatedLength = 16 * 2 ** 20;
const maxWarnings = 10;
const cardinalities: readonly TagCardinality[] = ["low", "orchestrator", "high"];
const v2Fields = ["instances", "init_config", "name", "ignore_autodiscovery_tags", "check_tag_cardinality"];
const mainSuffixes = { v2: "checks", v1: "instances", logs: "logs" } as const;

/**
 * `id` is `service`, `endpoints` or a container's identifier. `hybrid` lets v1's `ignore_autodiscovery_tags`
 * apply to v2 too. The first form that is present wins, valid or not.
 */
export function readChecks(annotations: Annotations, id: string, hybrid = false): AnnotatedChecks | undefined {
  const prefixes = [`${adPrefix}${id}.`, `${legacyPrefix}${id}.`] as const;
  if (annotations[`${prefixes[0]}checks`] !== undefined) return new Reader(annotations, prefixes[0]).read("v2", hybrid);
  for (const suffixes of [["check_names"], ["instances", "init_configs"], ["logs"]]) {
    const prefix = prefixes.find((each) => suffixes.some((suffix) => annotations[each + suffix] !== undefined));
    if (prefix !== undefined) return new Reader(annotations, prefix).read(suffixes[0] === "logs" ? "logs" : "v1");
  }
  return undefined;
}

/** Where a variable of these checks is written, else where their instances are. */
export function spotOf(checks: AnnotatedChecks, variable?: string): Spot {
  return (variable === undefined ? undefined : checks.variables?.get(hashNumber(variable))) ?? { key: checks.key };
}

class Reader {
  readonly #annotations: Annotations;
  readonly #prefix: string;

  readonly #faults: Fault[] = [];
  #names: readonly string[] | undefined;
  #variables: Map<number, Spot> | undefined;
  /** One check of several cannot run. As in Datadog, the others can. */
  #lostOne = false;

  constructor(annotations: Annotations, prefix: string) {
    this.#annotations = annotations;
    this.#prefix = prefix;
  }

  read(form: "v2" | "v1" | "logs", hybrid = false): AnnotatedChecks {
    const checks = form === "logs" ? [] : this.#attempt(() => (form === "v2" ? this.#readV2(hybrid) : this.#readV1()));
    const logs = this.#attempt(() => this.#readLogs(checks?.[0]?.name ?? ""));
    return {
      configs: numbered([...(checks ?? []), ...(logs ?? [])]),
      names: this.#names,
      broken: checks === undefined || this.#lostOne,
      faults: this.#faults,
      key: this.#prefix + mainSuffixes[form],
      variables: this.#variables,
    };
  }

  #attempt(read: () => WrittenFields[]): WrittenFields[] | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof AnnotationError)) throw error;
      this.#faults.push(error.fault);
      return undefined;
    }
  }

  #readV2(hybrid: boolean): WrittenFields[] {
    const json: JsonAnnotation = this.#json("checks");
    const entries = json.value ?? {};
    if (!isMapping(entries)) json.fail([], 'It must be an object, as in {"http_check": {"instances": [{...}]}}.');
    const ignoreTags = hybrid && isTrue(this.#text("ignore_autodiscovery_tags"));
    const configs = Object.keys(entries).flatMap(
      (key) => this.#readEntry(json, key, entries[key] ?? {}, ignoreTags) ?? [],
    );
    this.#names = configs.length === 0 && this.#lostOne ? undefined : configs.map(({ name }) => name);
    refuseExcess(json, configs);
    if (this.#text("check_names") !== undefined) {
      this.#warn("check_names", `It has no effect, because ${json.key} wins. Keep one of the two forms.`);
    }
    for (const suffix of hybrid ? ["check_tag_cardinality"] : ["check_tag_cardinality", "ignore_autodiscovery_tags"]) {
      if (this.#text(suffix) === undefined) continue;
      this.#warn(suffix, `It has no effect beside ${json.key}. Write "${suffix}" there, next to "instances".`);
    }
    return configs;
  }

  #readEntry(json: JsonAnnotation, key: string, entry: Value, ignoreTags: boolean): WrittenFields | undefined {
    if (!isMapping(entry)) {
      const fix = v2Fields.includes(key) ? `Put it under the check's name` : "Each check must be an object";
      json.fail([key], `${fix}, as in {"http_check": {"instances": [{...}]}}.`);
    }
    let name = key;
    let instances: readonly Value[] = [];
    let initConfig: Value = {};
    let ignoreAutodiscoveryTags = ignoreTags;
    let checkTagCardinality: TagCardinality | undefined;
    const unknown: string[] = [];
    for (const written of Object.keys(entry)) {
      const field = written.toLowerCase();
      const value = entry[written] ?? null;
      const path = [key, written];
      if (field === "init_config") initConfig = value;
      else if (!v2Fields.includes(field)) unknown.push(written);
      else if (value === null) continue;
      else if (field === "instances") instances = objectsAt(json, path, value);
      else if (field === "name") {
        if (typeof value !== "string") json.fail(path, '"name" must be text. Put it in quotes.');
        name = value || key;
      } else if (field === "ignore_autodiscovery_tags") {
        if (typeof value !== "boolean") json.fail(path, `"${field}" must be true or false, without quotes.`);
        ignoreAutodiscoveryTags = ignoreTags || value;
      } else checkTagCardinality = this.#cardinality(value, (reason) => json.warning(path, reason));
    }
    if (name === "" && instances.length > 0) {
      return this.#lose(json, [key], "The check has no name. Write one, such as http_check.");
    }
    for (const field of unknown.slice(0, maxWarnings)) {
      const reason = `A check has no field ${quote(field)}.${didYouMean(field, v2Fields) || ' Options go inside "instances".'}`;
      if (instances.length === 0 && field !== "logs") return this.#lose(json, [key, field], reason);
      this.#note(() => json.warning([key, field], reason));
    }
    if (instances.length === 0) {
      this.#note(() =>
        json.warning([key], `${quote(name)} has no instances, so it does not run. Add "instances": [{}].`),
      );
    }
    return { name, instances: instances as Mapping[], initConfig, ignoreAutodiscoveryTags, checkTagCardinality };
  }

  #lose(json: JsonAnnotation, path: JsonPath, reason: string): undefined {
    if (!this.#lostOne || this.#faults.length < maxWarnings) {
      this.#faults.push({ ...json.warning(path, reason), severity: "error" });
    }
    this.#lostOne = true;
    return undefined;
  }

  #readV1(): WrittenFields[] {
    const namesJson: JsonAnnotation = this.#json("check_names");
    const listed = namesJson.value ?? [];
    if (!isList(listed)) namesJson.fail([], 'It must be a list, as in ["http_check"].');
    const names = listed.map((name, index) =>
      typeof name === "string" || name === null ? (name ?? "") : namesJson.fail([index], "A check name must be text."),
    );
    this.#names = names;
    // No name is how a container switches off the templates of its image.
    if (names.every((name) => name === "")) return [];

    const [initJson, instancesJson] = [this.#json("init_configs"), this.#json("instances")];
    const [inits, groups] = [slotsOf(initJson), slotsOf(instancesJson)];
    if (inits.length !== names.length || groups.length !== names.length) {
      const lengths = `check_names has ${names.length}, init_configs ${inits.length} and instances ${groups.length}`;
      const fix =
        groups.length > names.length
          ? "Put several instances of one check in an inner list, as in [[{...}, {...}]]."
          : "Write one item in each list for each check; {} is an empty one.";
      const odd = groups.length === names.length ? initJson : instancesJson;
      odd.fail([names.length], `The three lists must have the same length, but ${lengths} items. ${fix}`);
    }
    const ignoreAutodiscoveryTags = isTrue(this.#text("ignore_autodiscovery_tags"));
    const key = `${this.#prefix}check_tag_cardinality`;
    const warning = (reason: string): Fault => ({ severity: "warning", key, reason });
    const checkTagCardinality = this.#cardinality(this.#annotations[key], warning);
    const configs = names.flatMap((name, index) => {
      const [initConfig, extra] = inits[index] ?? [];
      if (extra !== undefined) initJson.fail([index], "A check takes one init config. Merge these into one object.");
      if (name === "") return [];
      const shared = { name, initConfig, ignoreAutodiscoveryTags, checkTagCardinality };
      return (groups[index] ?? []).map((instance) => ({ ...shared, instances: [instance] }));
    });
    refuseExcess(instancesJson, configs);
    return configs;
  }

  #readLogs(name: string): WrittenFields[] {
    if (this.#text("logs") === undefined) return [];
    const json = this.#json("logs");
    return isList(json.value) ? [{ name, logs: json.value }] : json.fail([], "It must be a list. Put it in [ and ].");
  }

  #text(suffix: string): string | undefined {
    return this.#annotations[this.#prefix + suffix];
  }

  #json(suffix: string): JsonAnnotation {
    const key = this.#prefix + suffix;
    const text = this.#text(suffix);
    if (text === undefined) {
      const example = { check_names: '["http_check"]', init_configs: "[{}]" }[suffix] ?? "[{...}]";
      const near = closest(key, Object.keys(this.#annotations));
      const fix = near === undefined ? `Add it, as in ${example}.` : `Is ${near} meant to be it?`;
      throw new AnnotationError(key, `It is missing: check_names, init_configs and instances go together. ${fix}`);
    }
    const json = new JsonAnnotation(key, text);
    this.#findVariables(json);
    return json;
  }

  /** `%%host%%` and `%%port%%` are left out: nearly every annotation has them, and they cannot be misspelt. */
  #findVariables({ key, text }: JsonAnnotation): void {
    for (let start = text.indexOf("%%"); start >= 0 && (this.#variables?.size ?? 0) < 100; ) {
      const end = text.indexOf("%%", start + 3);
      if (end < 0) return;
      const variable = text.slice(start + 2, end);
      // Marks with a quote between them belong to two strings, so the second one may open a variable.
      const paired = !variable.includes('"');
      if (paired && variable !== "host" && variable !== "port" && !this.#variables?.has(hashNumber(variable))) {
        this.#variables ??= new Map();
        this.#variables.set(hashNumber(variable), { key, position: positionFinder(text)(start) });
      }
      start = paired ? text.indexOf("%%", end + 2) : end;
    }
  }

  #cardinality(value: Value | undefined, fault: (reason: string) => Fault): TagCardinality | undefined {
    if (value === undefined || value === "") return undefined;
    const known = cardinalities.find((name) => typeof value === "string" && name === value.toLowerCase());
    if (known === undefined) this.#note(() => fault("It has no effect. Write low, orchestrator or high."));
    return known;
  }

  #warn(suffix: string, reason: string): void {
    this.#faults.push({ severity: "warning", key: this.#prefix + suffix, reason });
  }

  #note(warning: () => Fault): void {
    if (this.#faults.length < maxWarnings) this.#faults.push(warning());
  }
}

/** Tells apart several configs of one check. */
function numbered(configs: WrittenFields[]): WrittenFields[] {
  const parts = new Map<string, number>();
  return configs.map((config) => {
    const part = parts.get(config.name) ?? 0;
    parts.set(config.name, part + 1);
    return { part, ...config }; // see extensibleCopy for the order
  });
}

function objectsAt(json: JsonAnnotation, path: JsonPath, value: Value): readonly Mapping[] {
  if (!isList(value)) json.fail(path, "A list is expected here. Put it in [ and ].");
  const stray = value.findIndex((item) => !isMapping(item));
  if (stray >= 0) json.fail([...path, stray], 'An object is expected here, as in {"option": "value"}.');

  return value as readonly Mapping[];
}

/** Each item of a v1 list is an object or a list of objects. An empty inner list takes no slot. */
function slotsOf(json: JsonAnnotation): (readonly Mapping[])[] {
  const items = json.value ?? [];
  if (!isList(items)) json.fail([], "It must be a list. Put it in [ and ].");
  return items
    .map((item, index) => {
      if (isMapping(item)) return [item];
      return isList(item)
        ? objectsAt(json, [index], item)
        : json.fail([index], "An object is expected here, as in {}.");
    })
    .filter((slot) => slot.length > 0);
}

function refuseExcess(json: JsonAnnotation, configs: readonly WrittenFields[]): void {
  const count = configs.reduce((sum, { instances = [] }) => sum + Math.max(instances.length, 1), 0);
  if (count > maxInstances) json.fail([], `It has ${count} instances, and the limit is ${maxInstances}. Use fewer.`);
  let repeated = 0;
  for (const { name, initConfig, instances = [] } of configs) {
    repeated += instances.length * (name.length + toJson(initConfig).length);
    if (repeated > maxRepeatedLength) {
      json.fail([], "With init_config repeated for each instance, it passes the limit of 16 MiB. Shorten init_config.");
    }
  }
}

function quote(name: string): string {
  return JSON.stringify(name.length > 64 ? `${name.slice(0, 64)}…` : name);
}
