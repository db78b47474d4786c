import type { ComponentChildren, VNode } from "preact";
import type { CheckRow } from "../../checks/rows.js";
import { ActionButton } from "../actions/action-button.js";
import { cancelDowntime, unacknowledge } from "../actions/requests.js";
import { linkTo } from "../lib/address.js";
import { clockTime, duration } from "../lib/format.js";
import { useMayChange } from "../lib/session.js";
import { Icon, type IconName } from "../parts/icon.js";

/** Who has acknowledged a check or put it in downtime, why, and until when. */
export function Silences({ check, withButtons }: { readonly check: CheckRow; readonly withButtons?: true }): VNode {
  const { acknowledgement, downtimes } = check;
  const mayEnd = useMayChange(check.namespace) && withButtons;
  return (
    <>
      {acknowledgement && (
        <Silence
          icon="acknowledge"
          what="Acknowledged"
          {...acknowledgement}
          until={`at ${clockTime(acknowledgement.atMs)}, until ${acknowledgement.sticky ? "it is OK" : "its state changes"}`}
        >
          {mayEnd && <ActionButton action={() => unacknowledge(check)}>Unacknowledge</ActionButton>}
        </Silence>
      )}
      {downtimes.map((downtime) => (
        <Silence key={downtime.id} icon="downtime" what="Downtime" {...downtime} until={spanOf(downtime)}>
          {withButtons && downtime.match !== undefined && (
            <a href={linkTo("downtimes")}>{`For all of ${downtime.match}`}</a>
          )}
          {withButtons && downtime.match === undefined && !downtime.isOwn && <span>For its whole Service</span>}
          {mayEnd && downtime.isOwn && (
            <ActionButton action={() => cancelDowntime(check, downtime)}>End downtime</ActionButton>
          )}
        </Silence>
      ))}
    </>
  );
}

interface SilenceProps {
  readonly icon: IconName;
  readonly what: string;
  readonly author: string;
  readonly comment: string;
  readonly until: string;
  readonly children: ComponentChildren;
}

function Silence({ icon, what, author, comment, until, children }: SilenceProps): VNode {
  return (
    <div class="silence">
      <Icon name={icon} />
      <p>
        {what}
        {author && ` by ${author}`} {until}
        {comment && ": "}
        {comment && <q>{comment}</q>}
      </p>
      {children}
    </div>
  );
}

function spanOf({ inEffect, startMs, endMs, flexibleMs }: CheckRow["downtimes"][number]): string {
  const until = `until ${clockTime(endMs)}`;
  if (flexibleMs !== undefined)
    return `for ${duration(flexibleMs)}, if it fails between ${clockTime(startMs)} and ${clockTime(endMs)}`;
  return inEffect ? until : `from ${clockTime(startMs)} ${until}`;
}
