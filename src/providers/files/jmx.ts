/** Only stock Agents run JMX checks, but their configs are completed here, as Datadog's Cluster Agent does. */
import type { ConfigSnapshot } from "../../autodiscovery/provider.js";
import { buildConfig, type Config } from "../../integration/config.js";
import { canonicalJson, isList, isMapping, type Value } from "../../integration/value.js";

const jmxChecks = ["activemq", "activemq_58", "cassandra", "jmx", "kafka", "presto", "solr", "tomcat"];

/** Appends a check's `jmx_metrics` to `init_config.conf` of each config that asks for its default metrics. */
export function withJmxMetrics(
  snapshot: ConfigSnapshot,
  metricsByCheck: ReadonlyMap<string, readonly Value[]>,
): ConfigSnapshot {
  const configs = snapshot.configs.map((config) => complete(config, metricsByCheck.get(config.name) ?? []));
  return configs.every((config, index) => config === snapshot.configs[index]) ? snapshot : { ...snapshot, configs };
}

function complete(config: Config, metrics: readonly Value[]): Config {
  const { initConfig } = config;
  if (metrics.length === 0 || !isMapping(initConfig) || initConfig.collect_default_metrics !== true) return config;
  if (!isJmx(config)) return config;
  const own = isList(initConfig.conf) ? initConfig.conf : [];
  const known = new Set(own.map(canonicalJson));
  const conf = [...own, ...metrics.filter((metric) => !known.has(canonicalJson(metric)))];
  return buildConfig({ ...config, initConfig: { ...initConfig, conf } });
}

export function isJmx({ name, initConfig, instances }: Config): boolean {
  return instances.length > 0 && (jmxChecks.includes(name) || saysJmx(initConfig) || instances.some(saysJmx));
}

function saysJmx(section: Value): boolean {
  return isMapping(section) && (section.is_jmx === true || section.loader === "jmx");
}
