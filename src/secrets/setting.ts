import type { Check } from "../integration/check.js";
import { hashText } from "../integration/hash.js";
import { canonicalJson, type Mapping, type Value } from "../integration/value.js";
import { hasHandles } from "./handles.js";

/** A setting's handles are resolved as if it were a check, and such a check has this provider. */
export const settingsProvider = "settings";

/** Resolves the handles in the value of the setting `key`. Call it before each use, so that rotation takes effect. */
export async function revealSetting<T extends Value>(
  secrets: { reveal(check: Check): Promise<{ readonly instance: Mapping }> },
  key: string,
  value: T,
): Promise<T> {
  if (!hasHandles(value)) return value;
  const source = `setting:${key}`;
  const { instance } = await secrets.reveal({
    digest: hashText(source + canonicalJson(value)),
    identity: source,
    name: key,
    instance: { value },
    initConfig: null,
    provider: settingsProvider,
    source,
    serviceId: "",
    nodeName: "",
    adIdentifiers: [],
    tenant: "",
  });
  return instance.value as T;
}
