import type { VNode } from "preact";
import type { Routing } from "../../../alerting/routing/routing.js";
import { Badge } from "../parts/badge.js";
import { Card } from "../parts/card.js";

/** The reactions that would hear of a problem of the check, and then those that would not. */
export function Recipients({ reactions }: { readonly reactions: readonly Routing[] }): VNode {
  const toldFirst = reactions.toSorted((a, b) => Number(b.told) - Number(a.told));
  return (
    <Card title="Who would be told">
      <ul class="entries">
        {toldFirst.map(({ reaction, told, why }) => (
          <li key={reaction}>
            <p>
              {reaction} <Badge tone={told ? "ok" : "pending"}>{told ? "told" : "not told"}</Badge>
            </p>
            <small>{why}</small>
          </li>
        ))}
        {reactions.length === 0 && <li>Nobody, since no reaction is set up for it.</li>}
      </ul>
    </Card>
  );
}
