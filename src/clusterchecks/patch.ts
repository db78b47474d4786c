import type { Check } from "../integration/check.js";
import { byTag } from "../integration/config.js";
import { canonicalJson, extensibleCopy, isList, type Value } from "../integration/value.js";

const none: readonly string[] = [];

/**
 * The check as it runs on a runner of `node`. It keeps its digest. Away from its pod's node, an endpoints check is
 * an ordinary cluster check. Tags are sorted, so that one digest always gives the same bytes.
 */
export function patchCheck(check: Check, extraTags: readonly string[], node: string): Check {
  const instance = extensibleCopy(check.instance);
  const own = isList(instance.tags) ? instance.tags : undefined;
  if (extraTags.length > 0) instance.tags = [...new Set([...(own ?? none).map(tagText), ...extraTags])].sort();
  else if (own !== undefined) instance.tags = own.toSorted(byTag);
  if (isAtHome(check, node)) return { ...check, instance };
  instance.empty_default_hostname = true;
  return { ...check, instance, nodeName: "", adIdentifiers: none };
}

/** Whether it is a pod-backed check, and `node` is its pod's. */
export function isAtHome(check: Check, node: string): boolean {
  return node !== "" && check.nodeName === node;
}

function tagText(tag: Value): string {
  return typeof tag === "string" ? tag : canonicalJson(tag);
}
