import type { VNode } from "preact";
import type { CheckRow } from "../../checks/rows.js";
import { useMayChange, useSession } from "../lib/session.js";
import { titleOf } from "../lib/title.js";
import { Button } from "../parts/button.js";
import { FormDialog } from "./form-dialog.js";
import { acknowledge } from "./requests.js";

/** Shows only while there is a problem that this user can acknowledge. */
export function AcknowledgeButton({
  check,
  look,
}: {
  readonly check: CheckRow;
  readonly look: "primary" | "plain";
}): VNode | null {
  const { showDialog } = useSession();
  const mayChange = useMayChange(check.namespace);
  if (!mayChange || check.problemId === null || check.acknowledgement !== null) return null;
  const dialog = (
    <FormDialog
      title={`Acknowledge ${titleOf(check)}`}
      detail="Reminders and escalation stop until its state changes."
      submitLabel="Acknowledge"
      send={(fields) => acknowledge(check, { ...fields, sticky: "sticky" in fields })}
      options={
        <label class="tick">
          <input name="sticky" type="checkbox" /> Keep it until the check is OK
        </label>
      }
    />
  );
  return (
    <Button look={look} icon="acknowledge" onPress={() => showDialog(dialog)}>
      Acknowledge
    </Button>
  );
}
