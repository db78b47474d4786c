import { type SettingKey, settingTable } from "../agent/settings/table.js";
import { variableSuffix } from "../agent/settings/variables.js";

const keysBySuffix = new Map(Object.keys(settingTable).map((key) => [variableSuffix(key), key as SettingKey]));

/** The setting that Muster reads from a variable such as `DD_CLUSTER_NAME`. */
export function settingOf(variable: string): SettingKey | undefined {
  return keysBySuffix.get(/^(?:DD|MUSTER)_(.+)$/.exec(variable)?.[1] ?? "");
}
