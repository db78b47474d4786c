import type { Check } from "../integration/check.js";
import { withSortedTags } from "../integration/config.js";
import { canonicalJson, extensibleCopy, isList, type Value } from "../integration/value.js";

/**
 * The check as it runs on a runner of `node`. It keeps its digest. Away from its pod's node, an endpoints check is
 * an ordinary cluster check. Tags are sorted, so that one digest always gives the same bytes.
 */
export function patchCheck(check: Check, extraTags: readonly string[], node: string): Check {
  const instance = extensibleCopy(withSortedTags(check.instance));
  const ownTags = isList(instance.tags) ? instance.tags : [];
  if (extraTags.length > 0) instance.tags = [...new Set([...ownTags.map(tagText), ...extraTags])].sort();
  if (isAtHome(check, node)) return { ...check, instance };
  instance.empty_default_hostname = true;
  return { ...check, instance, nodeName: "", adIdentifiers: [] };
}

/** Whether it is a pod-backed check, and `node` is its pod's. */
export function isAtHome(check: Check, node: string): boolean {
  return node !== "" && check.nodeName === node;
}

function tagText(tag: Value): string {
  return typeof tag === "string" ? tag : canonicalJson(tag);
}
