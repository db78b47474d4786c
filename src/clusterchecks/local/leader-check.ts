import type { Check } from "../../integration/check.js";
import { hashText } from "../../integration/hash.js";
import { canonicalJson, type Mapping } from "../../integration/value.js";

/** A check that no source gives, but that the leader makes up. */
export function leaderCheck(name: string, instance: Mapping, fields: Partial<Check> = {}): Check {
  const identity = leaderIdentity(name, String(instance.name), fields);
  const plain = { provider: "muster", source: "muster", serviceId: "", nodeName: "", adIdentifiers: [], tenant: "" };
  const digest = hashText(canonicalJson([identity, instance, fields.source ?? ""]));
  return { digest, identity, name, instance, initConfig: null, ...plain, ...fields };
}

export function leaderIdentity(
  name: string,
  label: string,
  { serviceId = "", tenant = "" }: Partial<Check> = {},
): string {
  return `muster|${name}|${serviceId}|${tenant}|${label}`;
}
