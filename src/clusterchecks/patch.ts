import type { Check } from "../integration/check.js";
import { sortedTags } from "../integration/config.js";
import { canonicalJson, extensibleCopy, isList, type Mapping, type Value } from "../integration/value.js";

const none: readonly string[] = [];

/**
 * The check as it runs on a runner of `node`. It keeps its digest. Away from its pod's node, an endpoints check is
 * an ordinary cluster check. Tags are sorted, so that one digest always gives the same bytes.
 */
export function patchCheck(check: Check, extraTags: readonly string[], node: string): Check {
  const instance = patchInstance(check, extraTags, node);
  return isAtHome(check, node) ? { ...check, instance } : { ...check, instance, nodeName: "", adIdentifiers: none };
}

export function patchInstance(check: Check, extraTags: readonly string[], node: string): Mapping {
  const instance = extensibleCopy(check.instance);
  const own = isList(instance.tags) ? instance.tags : undefined;
  if (extraTags.length > 0) instance.tags = [...new Set([...(own ?? none).map(tagText), ...extraTags])].sort();
  else if (own !== undefined) instance.tags = sortedTags(own);
  if (!isAtHome(check, node)) instance.empty_default_hostname = true;
  return instance;
}

/** Whether it is a pod-backed check, and `node` is its pod's. */
export function isAtHome(check: Check, node: string): boolean {
  return node !== "" && check.nodeName === node;
}

function tagText(tag: Value): string {
  return typeof tag === "string" ? tag : canonicalJson(tag);
}
