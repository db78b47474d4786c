import type { VNode } from "preact";
import type { Move } from "../../../clusterchecks/view.js";
import { linkTo } from "../lib/address.js";
import { dotted } from "../lib/title.js";
import { Ago } from "./time.js";

export function Moves({ moves, namesChecks }: { readonly moves: readonly Move[]; readonly namesChecks?: true }): VNode {
  return (
    <ul class="entries">
      {moves.map(({ atMs, checkId, from, to, reason }) => (
        <li key={`${atMs} ${checkId} ${to}`}>
          <p>
            {namesChecks ? (
              <a href={linkTo("checks", { q: `"${checkId}"` })}>{checkId.replace(/:[\da-f]+$/, "")}</a>
            ) : (
              reason
            )}
          </p>
          <small>
            {dotted(from === "" ? `Placed on ${to}` : `${from} → ${to || "waiting"}`, namesChecks && reason)} ·{" "}
            <Ago atMs={atMs} />
          </small>
        </li>
      ))}
    </ul>
  );
}
