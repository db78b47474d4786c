/** From the text of one check file to its configs. */
import {
  type AdvancedAdIdentifier,
  buildConfig,
  type Config,
  type ConfigFields,
  isTemplate,
} from "../../integration/config.js";
import { fileOrigin, fileSource } from "../../integration/origin.js";
import { isList, isMapping, type Mapping, toJson, type Value } from "../../integration/value.js";
import { type LocatedYaml, locateYamlDocuments } from "../../integration/yaml.js";
import { UserError } from "../../runtime/errors.js";
import { didYouMean } from "../../runtime/suggest.js";
import { isJmx } from "./jmx.js";
import { type FileContext, readCelSelector, readSelector } from "./selectors.js";

interface CheckFile {
  readonly configs: readonly Config[];
  readonly warnings: readonly string[];
  /** Parts that cannot run, beside `configs` that can. */
  readonly errors: readonly string[];
  /** A file that has these has no configs. */
  readonly jmxMetrics?: readonly Value[];
}

type Path = readonly (string | number)[];

const knownKeys = [
  "instances",
  "init_config",
  "logs",
  "ad_identifiers",
  "advanced_ad_identifiers",
  "cluster_check",
  "ignore_autodiscovery_tags",
  "check_tag_cardinality",
  "docker_images",
  "jmx_metrics",
  "cel_selector",
  "selector",
];
const noJmx = "JMX is not supported by Muster's runners. Only a Datadog Agent in the pool can use this file.";
const maxUnknownKeys = 10;
const maxErrors = 10;
/** A few bytes, such as an alias, make an instance, which then takes kilobytes. */
const maxInstances = 250_000;
/** Each instance is hashed and sent with its own copy of `init_config`. */
const maxRepeatedLength = 64 * 2 ** 20;

/** Rejects with a `UserError` that gives the line, the cause and the fix. */
export async function parseCheckFile(text: string, name: string, path: string): Promise<CheckFile> {
  for await (const document of locateYamlDocuments(text)) return new Reader(document, text).read(name, path);
  throw new UserError(noInstances);
}

const noInstances =
  'It has no instances. Add "instances:" with at least one item ("- {}" will do), write "instances: []", or remove the file.';

class Reader {
  readonly #document: LocatedYaml;
  readonly #warnings: string[] = [];
  readonly #errors: string[] = [];
  readonly #top: Mapping;

  constructor(document: LocatedYaml, text: string) {
    this.#document = document;
    const top = document.value ?? {};
    if (!isMapping(top)) this.#fail([], 'A check file is a mapping. Start it with "instances:".');
    this.#top = top;
    for (const { key, line } of document.duplicates) {
      this.#warnings.push(`Line ${line}: The key "${key}" is repeated, and the last value wins. Remove one.`);
    }
    const documents = text.split(/^(?:---|\.\.\.)(?:[ \t].*)?$/m).filter((part) => /^[ \t]*[^\s#%]/m.test(part));
    if (documents.length > 1) {
      this.#warnings.push('Only the first document is read. Move what follows "---" to a file of its own.');
    }
  }

  read(name: string, path: string): CheckFile {
    const top = this.#top;
    if ((top.jmx_metrics ?? null) !== null) return this.#readJmxMetrics();
    if (this.#list("instances").length > maxInstances) {
      this.#fail(["instances"], `It has more than the limit of ${maxInstances} instances. Split it.`);
    }
    const instances = this.#list("instances").map((item, index) => {
      if (item === null || isMapping(item)) return item ?? {};
      return this.#fail(["instances", index], 'An instance must be a mapping. Write it as "- key: value".');
    });
    if (instances.length * toJson(top.init_config ?? null).length > maxRepeatedLength) {
      this.#fail(["init_config"], 'Repeated for each instance, "init_config" passes the limit of 64 MiB. Shorten it.');
    }
    const logs = top.logs ?? null;
    const unknown = Object.keys(top).filter((key) => !knownKeys.includes(key));
    if (instances.length === 0 && logs === null) {
      if (isList(top.instances)) return { configs: [], warnings: this.#warnings, errors: [] };
      const typo = unknown.find((key) => didYouMean(key, ["instances"]) !== "");
      if (typo !== undefined) this.#fail([typo], `It has no instances. Write "${typo}" as "instances".`);
      this.#fail(["instances"], noInstances);
    }
    // A key that only holds an anchor is in use.
    for (const key of unknown.filter((key) => !this.#document.isAnchored(key)).slice(0, maxUnknownKeys)) {
      this.#warn([key], `The key "${key}" is unknown, and ignored.${didYouMean(key, knownKeys)}`);
    }
    const adIdentifiers = this.#list("ad_identifiers").map((_item, index) => this.#text(["ad_identifiers", index]));
    if (this.#list("docker_images").length > 0 && adIdentifiers.length === 0) {
      this.#fail(["docker_images"], '"docker_images" is obsolete. Rename it to "ad_identifiers".');
    }
    const fields: ConfigFields = {
      name,
      source: fileSource(path),
      origin: fileOrigin(path),
      instances,
      initConfig: top.init_config ?? null,
      logs: logs === null ? null : { logs },
      clusterCheck: this.#flag("cluster_check"),
      ignoreAutodiscoveryTags: this.#flag("ignore_autodiscovery_tags"),
      checkTagCardinality: this.#cardinality(),
    };
    const advanced = this.#advancedConfigs(fields);
    if (advanced.length > 0 && adIdentifiers.length > 0) {
      this.#warn(["ad_identifiers"], '"ad_identifiers" is ignored beside "advanced_ad_identifiers". Use two files.');
    }
    const named = advanced.length > 0 ? advanced : [buildConfig({ ...fields, provider: "file", adIdentifiers })];
    const configs = this.#withSelectors(named);
    if (configs.some(isJmx)) this.#warnings.push(noJmx);
    return { configs, warnings: this.#warnings, errors: this.#errors };
  }

  /** `selector` stands in place of identifiers, and `cel_selector` narrows them. */
  #withSelectors(configs: readonly Config[]): readonly Config[] {
    const { selector, cel_selector: cel = null, cluster_check: clusterCheck = null } = this.#top;
    const file: FileContext = { text: this.#text.bind(this), warn: this.#warn.bind(this), fail: this.#fail.bind(this) };
    const hasIdentifiers = configs.some(isTemplate);
    // A key that only holds an anchor may have any name.
    const isAnchor = this.#document.isAnchored("selector") && !(isMapping(selector) && "kind" in selector);
    if (selector !== undefined && !isAnchor) {
      if (hasIdentifiers || cel !== null) {
        this.#fail(["selector"], '"selector" cannot stand beside identifiers or "cel_selector". Use two files.');
      }
      return readSelector(selector, file).map((selected) => {
        // A runner may pick among the pods of its own node, and knows no other kind.
        const isDispatched = clusterCheck === null ? selected.selector.kind !== "Pod" : clusterCheck === true;
        return buildConfig({ ...(configs[0] as Config), ...selected, clusterCheck: isDispatched });
      });
    }
    const narrowed = cel === null ? [] : readCelSelector(cel, hasIdentifiers, file);
    if (narrowed.length === 0) return configs;
    return configs.flatMap((config) => narrowed.map((selected) => buildConfig({ ...config, ...selected })));
  }

  #readJmxMetrics(): CheckFile {
    if (this.#list("instances").length > 0) {
      this.#fail(["jmx_metrics"], 'Instances beside "jmx_metrics" never run. Move "jmx_metrics" to metrics.yaml.');
    }
    return { configs: [], warnings: [...this.#warnings, noJmx], errors: [], jmxMetrics: this.#list("jmx_metrics") };
  }

  /** One template for the Services that the file names, and one for the endpoints. A bad item spoils no other. */
  #advancedConfigs(fields: ConfigFields): Config[] {
    const named: AdvancedAdIdentifier[] = [];
    for (const [index, item] of this.#list("advanced_ad_identifiers").entries()) {
      try {
        named.push(...this.#advancedItem(["advanced_ad_identifiers", index], item));
      } catch (error) {
        if (!(error instanceof UserError) || this.#errors.push(error.message) > maxErrors) throw error;
      }
    }
    if (named.length === 0 && this.#errors[0] !== undefined) throw new UserError(this.#errors[0]);
    const services = named.filter(({ kubeService }) => kubeService);
    const endpoints = named.filter(({ kubeEndpoints }) => kubeEndpoints);
    return Object.entries({ "kubernetes-services-file": services, "kubernetes-endpoints-file": endpoints })
      .filter(([, items]) => items.length > 0)
      .map(([provider, items]) =>
        buildConfig({ ...fields, provider, clusterCheck: true, advancedAdIdentifiers: items }),
      );
  }

  #advancedItem(path: Path, item: Value): AdvancedAdIdentifier[] {
    const { kube_service = null, kube_endpoints = null } = isMapping(item) ? item : {};
    if (kube_service === null && kube_endpoints === null) {
      this.#fail(path, 'Each item needs "kube_service" or "kube_endpoints", with a name and a namespace.');
    }
    const service =
      kube_service === null ? [] : [{ kubeService: this.#reference([...path, "kube_service"], kube_service) }];
    if (kube_endpoints === null) return service;
    const reference = this.#reference([...path, "kube_endpoints"], kube_endpoints);
    const { resolve = null } = kube_endpoints as Mapping;
    if (resolve !== null && resolve !== "auto" && resolve !== "ip") {
      this.#warn([...path, "kube_endpoints", "resolve"], '"resolve" is read as "auto". Write "auto" or "ip".');
    }
    return [...service, { kubeEndpoints: { ...reference, resolve: resolve === "ip" ? "ip" : "auto" } }];
  }

  #reference(path: Path, value: Value): { name: string; namespace: string } {
    if (!isMapping(value) || (value.name ?? "") === "" || (value.namespace ?? "") === "") {
      this.#fail(path, `"${path.at(-1)}" needs both a name and a namespace, as in {name: cart, namespace: shop}.`);
    }
    return { name: this.#text([...path, "name"]), namespace: this.#text([...path, "namespace"]) };
  }

  #list(key: string): readonly Value[] {
    const value = this.#top[key] ?? [];
    return isList(value) ? value : this.#fail([key], `"${key}" must be a list. Start each item with "- ".`);
  }

  #flag(key: string): boolean {
    const value = this.#top[key] ?? false;
    return typeof value === "boolean" ? value : this.#fail([key], `"${key}" must be true or false, without quotes.`);
  }

  #cardinality(): Config["checkTagCardinality"] {
    const key = "check_tag_cardinality";
    if ((this.#top[key] ?? "") === "") return undefined;
    const level = this.#text([key]).toLowerCase();
    if (level === "low" || level === "orchestrator" || level === "high") return level;
    this.#warn([key], `"${key}" is ignored. Write low, orchestrator or high.`);
    return undefined;
  }

  /** A scalar as it is spelt: an identifier `010` or `yes` is neither a number nor a boolean. */
  #text(path: Path): string {
    return this.#document.spellingOf(...path) ?? this.#fail(path, "This must be plain text, not a list or a mapping.");
  }

  #warn(path: Path, message: string): void {
    this.#warnings.push(`Line ${this.#document.lineOf(...path)}: ${message}`);
  }

  #fail(path: Path, message: string): never {
    throw new UserError(`Line ${this.#document.lineOf(...path)}: ${message}`);
  }
}
