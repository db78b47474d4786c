/** Datadog's JSON form of a config. Equal input gives equal bytes on every replica. */
import type { Check } from "../../integration/check.js";
import { canonicalJson, quoted, type Value } from "../../integration/value.js";

/** A check as a config with one instance. Only on its pod's node, `atHome`, is it tied to that pod. */
export function configJson(check: Check, atHome = check.nodeName !== "", instance = check.instance): string {
  const { name, initConfig, adIdentifiers, provider, serviceId, nodeName, source } = check;
  return (
    `{"check_name":${quoted(name)},"instances":["${base64Of(instance)}"],` +
    `"init_config":${initConfig === null ? null : `"${base64Of(initConfig)}"`},"metric_config":null,"logs":null,` +
    `"ad_identifiers":${atHome && adIdentifiers.length > 0 ? JSON.stringify(adIdentifiers) : null},` +
    `"advanced_ad_identifiers":null,"provider":${quoted(provider)},"service_id":${quoted(serviceId)},` +
    `"cluster_check":false,"node_name":${atHome ? quoted(nodeName) : '""'},"source":${quoted(source)},` +
    `"ignore_autodiscovery_tags":false,"metrics_excluded":false,"logs_excluded":false}`
  );
}

/** The Agent's YAML reader refuses these characters, or takes them for line breaks, unless they are escaped. */
const unsafeInYaml = /[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g;

/** An instance or an `init_config` as a stock Agent gets it: JSON, which the Agent reads as YAML. */
export function documentOf(value: Value): string {
  return canonicalJson(value).replace(
    unsafeInYaml,
    (unsafe) => `\\u${unsafe.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function base64Of(value: Value): string {
  return Buffer.from(documentOf(value)).toString("base64");
}
