/** Bounds the `Check` resources with a selector in each namespace. Every one is held against every object there. */
import { isMapping } from "../../integration/value.js";
import type { CheckRecord } from "./checks.js";
import type { Followable } from "./object-cache.js";

export const maxSelectorsPerNamespace = 200;

export interface LimitedCheck extends CheckRecord {
  /** Its namespace has too many selectors that are older. */
  readonly isSurplus?: boolean;
}

type Records = Map<string, CheckRecord>;

/** The oldest are admitted, so every replica chooses alike. */
export function limitSelectors(checks: Followable<CheckRecord>): Followable<LimitedCheck> {
  return {
    follow({ changed: tell, synced }, signal) {
      const namespaces = new Map<string, { admitted: Records; waiting: Records }>();
      const changed = (key: string, now: CheckRecord | undefined, before: CheckRecord | undefined): void => {
        const { namespace } = (now ?? before) as CheckRecord;
        const { admitted, waiting } = namespaces.get(namespace) ?? { admitted: new Map(), waiting: new Map() };
        const [wasAdmitted, wasWaiting] = [admitted.delete(key), waiting.delete(key)];
        const selects = isMapping(now?.spec) && Boolean(now.spec.selector);
        if (now !== undefined && selects) admitted.set(key, now);
        const last = admitted.size > maxSelectorsPerNamespace ? youngestOf(admitted) : undefined;
        if (last?.[0] !== key) tell(key, now, wasWaiting ? undefined : before);
        if (last !== undefined) {
          admitted.delete(last[0]);
          waiting.set(...last);
          tell(last[0], { isSurplus: true, ...last[1] }, undefined);
        } else if (wasAdmitted && !selects && waiting.size > 0) {
          const first = [...waiting].reduce((a, b) => (isOlder(a[1], b[1]) ? a : b));
          waiting.delete(first[0]);
          admitted.set(...first);
          tell(...first, undefined);
        }
        if (admitted.size === 0) namespaces.delete(namespace);
        else namespaces.set(namespace, { admitted, waiting });
      };
      return checks.follow({ changed, synced }, signal);
    },
  };
}

function youngestOf(records: Records): [string, CheckRecord] {
  return [...records].reduce((a, b) => (isOlder(a[1], b[1]) ? b : a));
}

function isOlder(a: CheckRecord, b: CheckRecord): boolean {
  return a.created === b.created ? a.name < b.name : a.created < b.created;
}
