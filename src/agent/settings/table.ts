import { alertingSettings } from "./alerting.js";
import { checkSettings } from "./checks.js";
import { collectorSettings } from "./collector.js";
import { coreSettings } from "./core.js";
import { discoverySettings } from "./discovery.js";
import { dispatchSettings } from "./dispatch.js";
import { etcdSettings } from "./etcd.js";
import { inertSettings } from "./inert.js";
import { inventorySettings } from "./inventories.js";
import { kubernetesSettings } from "./kubernetes.js";
import { labelTagSettings } from "./label-tags.js";
import { nagiosSettings } from "./nagios.js";
import { outputSettings } from "./outputs.js";
import { placementSettings } from "./placement.js";
import { pythonSettings } from "./python.js";
import { secretSettings } from "./secrets.js";

/** The settings under the headings of `docs/configuration.md`. */
export const settingGroups = {
  "Process, address and tokens": coreSettings,
  Discovery: discoverySettings,
  "Consul and lists of targets": inventorySettings,
  "Kubernetes and the election": kubernetesSettings,
  etcd: etcdSettings,
  "Cluster checks": dispatchSettings,
  Placement: placementSettings,
  "Running checks": { ...collectorSettings, ...checkSettings },
  Python: pythonSettings,
  Outputs: outputSettings,
  Secrets: secretSettings,
  "Hosts, Nagios plugins and NRPE": nagiosSettings,
  Alerting: alertingSettings,
  "Labels as tags": labelTagSettings,
  "Datadog's, accepted with no effect": inertSettings,
};

/** Every setting, by its dotted key. The key `a.b` has the variables `MUSTER_A_B` and `DD_A_B`. */
export const settingTable = {
  ...coreSettings,
  ...inertSettings,
  ...discoverySettings,
  ...inventorySettings,
  ...kubernetesSettings,
  ...etcdSettings,
  ...dispatchSettings,
  ...placementSettings,
  ...collectorSettings,
  ...checkSettings,
  ...pythonSettings,
  ...outputSettings,
  ...secretSettings,
  ...nagiosSettings,
  ...alertingSettings,
  ...labelTagSettings,
};

export type SettingKey = keyof typeof settingTable;

export type Settings = { readonly [Key in SettingKey]: (typeof settingTable)[Key]["fallback"] };

export function defaultSettings(): Settings {
  return Object.fromEntries(Object.entries(settingTable).map(([key, { fallback }]) => [key, fallback])) as Settings;
}
