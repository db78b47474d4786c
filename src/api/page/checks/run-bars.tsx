import type { VNode } from "preact";
import { counted } from "../lib/format.js";
import { stateOfStatus } from "../lib/states.js";

const slots = 30;

/** A bar for each of the last runs, with the newest on the right. A failure is taller, and not only another colour. */
export function RunBars({ runs }: { readonly runs: string }): VNode {
  const label = `${runs.replaceAll("0", "").length} of its last ${counted(runs.length, "run")} failed`;
  return (
    <div class="bars" role="img" aria-label={label} title={label}>
      {[...runs.padStart(slots)].map((digit, slot) => (
        <i key={slot} class={digit === " " ? "" : stateOfStatus(Number(digit))} />
      ))}
    </div>
  );
}
