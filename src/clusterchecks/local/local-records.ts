/** What a later leader learns of the runners that found checks themselves. */
import * as v from "valibot";
import type { Check } from "../../integration/check.js";
import type { Store } from "../records/store.js";
import { leaderCheck } from "./leader-check.js";

interface StoredOwner {
  readonly id: string;
  readonly node: string;
  readonly isExpectedBack: boolean;
}

export const placeholderDigest = "stand-in";
const prefix = "local/";
const recordSchema = v.object({
  node: v.string(),
  isExpectedBack: v.boolean(),
  tenant: v.string(),
  reactions: v.nullable(v.array(v.unknown())),
});

/** The record has the checks' reactions, so that those hear of it if the runner never reports to the next leader. */
export function writeOwner(store: Store, { id, node, isExpectedBack }: StoredOwner, checks: readonly Check[]): void {
  const [first] = checks;
  if (first === undefined) return void store.set(prefix + id, undefined);
  const named = checks.flatMap(({ instance }) => instance.reactions ?? null);
  const reactions = named.includes(null) ? null : [...new Set(named)].slice(0, 100);
  const tenant = checks.some((check) => check.tenant === "") ? "" : first.tenant;
  store.set(prefix + id, JSON.stringify({ node, isExpectedBack, tenant, reactions }));
}

export function* readOwners(store: Store): Iterable<StoredOwner & { readonly placeholder: Check }> {
  for (const [key, text] of store.loaded) {
    if (!key.startsWith(prefix)) continue;
    const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), recordSchema), text);
    if (!parsed.success) continue;
    const { node, isExpectedBack, tenant, reactions } = parsed.output;
    const instance = { name: "local checks", reactions: reactions?.map(String) ?? null };
    const placeholder = leaderCheck("local_checks", instance, { digest: placeholderDigest, tenant });
    yield { id: key.slice(prefix.length), node, isExpectedBack, placeholder };
  }
}
