import { mask, scrubValue } from "../../integration/scrub.js";
import { mapStrings, type Value } from "../../integration/value.js";
import { type SettingKey, type Settings, settingTable } from "./table.js";

/** The settings that were given, fit to share. A structure may hold a credential under any key, so only its shape shows. */
export function shownSettings(settings: Settings): Value {
  const given = Object.entries(settingTable).flatMap(([key, setting]) => {
    const value = settings[key as SettingKey] as Value | undefined;
    if (value === undefined || value === setting.fallback) return [];
    return [[key, setting.secret || setting.kind === "structure" ? mapStrings(value, () => mask) : value]];
  });
  return scrubValue(Object.fromEntries(given), settings["scrubber.additional_keys"]);
}
