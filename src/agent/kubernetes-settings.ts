/** What the settings say about discovery in Kubernetes objects. */
import { lookUp } from "../autodiscovery/variables.js";
import { type Mapping, mapStrings } from "../integration/value.js";
import { createExclusions } from "../kubernetes/annotations/exclusion.js";
import { createScraper, type Scraper } from "../kubernetes/annotations/prometheus.js";
import { didYouMean } from "../runtime/suggest.js";
import type { AgentContext } from "./context.js";
import type { KubernetesSourceOptions } from "./kubernetes-sources.js";
import { tagRulesOf } from "./label-tags.js";
import { environmentOptions } from "./tenancy.js";

/** The names of the sources whose providers, and whose listeners, are switched on. */
export interface Selection {
  readonly providers: ReadonlySet<string>;
  readonly listeners: ReadonlySet<string>;
}

/** Datadog's names for what Muster does anyway, or under another setting. */
const impliedNames = ["clusterchecks", "endpointschecks", "file", "prometheus_pods", "prometheus_services"];
const kubeletAliases = ["container", "kubernetes-container-allinone"];

/** Reads `config_providers`, `listeners` and their `extra_` forms. By default all of `known` are on. */
export function selectionOf({ settings, log }: AgentContext, known: readonly string[]): Selection {
  const chosen = (key: "config_providers" | "listeners"): Set<string> => {
    const written = [...(settings[key]?.map(({ name }) => name) ?? known), ...settings[`extra_${key}`]];
    const names = written.map((name) => (kubeletAliases.includes(name) ? "kubelet" : name));
    for (const name of names.filter((name) => !known.includes(name) && !impliedNames.includes(name))) {
      log.warn({}, `"${name}" among the ${key} has no effect: Muster has none of that name.${didYouMean(name, known)}`);
    }
    return new Set(names);
  };
  return { providers: chosen("config_providers"), listeners: chosen("listeners") };
}

/** Undefined when the settings leave no namespace to discover in. */
export function kubernetesOptionsOf(context: AgentContext): KubernetesSourceOptions | undefined {
  const { settings, log } = context;
  const { kube_namespaces_include: included, kube_namespaces_exclude: excludedNamespaces } = settings;
  const namespaces = [...new Set(included)].filter((namespace) => !excludedNamespaces.includes(namespace));
  if (included.length > 0 && namespaces.length === 0) {
    log.warn({}, "kube_namespaces_exclude leaves none of kube_namespaces_include, so nothing is discovered");
    return undefined;
  }
  return {
    log,
    namespaces,
    excludedNamespaces,
    exclusions: createExclusions(settings, (message) => log.warn({}, message)),
    scraper: settings["prometheus_scrape.enabled"] ? scraperOf(context) : undefined,
    hybridIgnoreTags: settings["cluster_checks.support_hybrid_ignore_ad_tags"],
    cardinality: settings.checks_tag_cardinality,
    tagRules: tagRulesOf(settings),
    tagsServices: !settings.kubernetes_ad_tags_disabled.includes("kube_service"),
  };
}

/** The operator's own `%%env_NAME%%` is filled in here, before it meets a tenant's text and becomes subject to limits. */
function scraperOf(context: AgentContext): Scraper {
  const { settings, log } = context;
  const warn = (message: string): void => log.warn({}, message);
  const scope = { service: undefined, tenant: "", environment: environmentOptions(context) };
  const fill = (text: string): string =>
    text.replace(/%%(.+?)%%/g, (written, variable: string) => {
      const value = variable.startsWith("env_") ? lookUp(variable, scope) : written;
      if (typeof value === "string") return value;
      warn(`prometheus_scrape.checks cannot use ${written}. ${value.reason}`);
      return written;
    });
  const rules = settings["prometheus_scrape.checks"].map((rule) => ({
    ...rule,
    configurations: rule.configurations?.map((configuration) => mapStrings(configuration, fill) as Mapping),
  }));
  return createScraper(rules, settings["prometheus_scrape.version"], warn);
}
