import type { Check } from "../integration/check.js";
import { withSortedTags } from "../integration/config.js";
import { canonicalJson, extensibleCopy, isList, type Mapping, type Value } from "../integration/value.js";
import { sortTexts } from "../runtime/sort-texts.js";

/**
 * The check as it runs on a runner of `node`. It keeps its digest. Away from its pod's node, an endpoints check is
 * an ordinary cluster check. Tags are sorted, so that one digest always gives the same bytes.
 */
export function patchCheck(check: Check, extraTags: readonly string[], node: string): Check {
  const instance = patchInstance(check, extraTags, node);
  return isAtHome(check, node) ? { ...check, instance } : { ...check, instance, nodeName: "", adIdentifiers: [] };
}

export function patchInstance(check: Check, extraTags: readonly string[], node: string): Mapping {
  const instance = extensibleCopy(withSortedTags(check.instance));
  const ownTags = isList(instance.tags) ? instance.tags : [];
  if (extraTags.length > 0) instance.tags = sortTexts([...new Set(ownTags.map(tagText).concat(extraTags))]);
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
