import type { Check } from "../integration/check.js";
import { sortedTags } from "../integration/config.js";
import { canonicalJson, extensibleCopy, isList, type Mapping, type Value } from "../integration/value.js";
import { sortTexts } from "../runtime/sort.js";

const none: readonly string[] = [];
const atHome: Mapping = {};
const elsewhere: Mapping = { empty_default_hostname: true };

/**
 * The check as it runs on a runner of `node`. It keeps its digest. Away from its pod's node, an endpoints check is
 * an ordinary cluster check. Tags are sorted, so that one digest always gives the same bytes.
 */
export function patchCheck(check: Check, extraTags: readonly string[], node: string): Check {
  const instance = Object.assign(extensibleCopy(check.instance), patchOf(check, extraTags, node));
  return isAtHome(check, node) ? { ...check, instance } : { ...check, instance, nodeName: "", adIdentifiers: none };
}

/** The options that the patch sets. */
export function patchOf(check: Check, extraTags: readonly string[], node: string): Mapping {
  const own = check.instance.tags;
  const place = isAtHome(check, node) ? atHome : elsewhere;
  let tags: Value | undefined = isList(own) ? sortedTags(own) : own;
  if (extraTags.length > 0) tags = sortTexts([...new Set((isList(own) ? own : none).map(tagText).concat(extraTags))]);
  return tags === own ? place : Object.assign({ tags: tags as Value }, place);
}

/** Whether it is a pod-backed check, and `node` is its pod's. */
export function isAtHome(check: Check, node: string): boolean {
  return node !== "" && check.nodeName === node;
}

function tagText(tag: Value): string {
  return typeof tag === "string" ? tag : canonicalJson(tag);
}
