import { targetsOf } from "../autodiscovery/selection.js";
import { checkId, checksOf } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import { scrubValue } from "../integration/scrub.js";
import type { Value } from "../integration/value.js";

/** A config as people see it, with secrets masked. */
export interface ConfigRow {
  readonly check: string;
  readonly provider: string;
  readonly source: string;
  readonly node: string;
  readonly clusterCheck: boolean;
  readonly adIdentifiers: readonly string[];
  readonly initConfig: Value;
  readonly logs: Value;
  readonly instances: readonly { readonly id: string; readonly instance: Value }[];
}

export function configRowOf(config: Config, secretKeys: readonly string[]): ConfigRow {
  return {
    check: config.name,
    provider: config.provider,
    source: config.source,
    node: config.nodeName,
    clusterCheck: config.clusterCheck,
    adIdentifiers: targetsOf(config),
    initConfig: scrubValue(config.initConfig, secretKeys),
    logs: scrubValue(config.logs, secretKeys),
    instances: checksOf(config).map((check) => ({
      id: checkId(check),
      instance: scrubValue(check.instance, secretKeys),
    })),
  };
}
