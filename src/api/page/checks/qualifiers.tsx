import type { VNode } from "preact";
import type { CheckRow } from "../../checks/rows.js";
import { isFailing } from "../lib/states.js";
import { Badge } from "../parts/badge.js";

/** What qualifies a check's state, such as `soft 2/3`. `Silences` has more to say of the notes that are left out. */
export function Qualifiers({ check }: { readonly check: CheckRow }): VNode {
  const { alert, acknowledgement, state, waiting, quarantined } = check;
  const notes = alert.replace(`acknowledged by ${acknowledgement?.author}`, "acknowledged").split(", ");
  const shown = notes.filter((note) => !/^(acknowledged|in downtime|downtime scheduled|)$/.test(note));
  return (
    <>
      {waiting !== "" && isFailing(state) && <Badge tone="waiting">{quarantined ? "quarantined" : "waiting"}</Badge>}
      {shown.map((note) => (
        <Badge key={note}>{note}</Badge>
      ))}
    </>
  );
}
