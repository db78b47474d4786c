import type { VNode } from "preact";
import type { Incident, IncidentEvent } from "../../../alerting/history/types.js";
import { clockTime, counted } from "../lib/format.js";
import { stateLabels, stateOfName } from "../lib/states.js";
import { Icon, StateIcon } from "../parts/icon.js";

/** An incident's events, oldest first. */
export function Events({ incident: { events, omitted } }: { readonly incident: Incident }): VNode {
  return (
    <ol class="events">
      {events.map((event, index) => {
        const [icon, text, detail] = describe(event);
        return (
          <li key={index}>
            <small>{clockTime(event.atMs, "seconds")}</small>
            {icon}
            <div>
              <p>{text}</p>
              {detail && <p class="output">{detail}</p>}
            </div>
          </li>
        );
      })}
      {omitted > 0 && <li class="hint">{counted(omitted, "event")} from the middle were not kept.</li>}
    </ol>
  );
}

function describe(event: IncidentEvent): [icon: VNode, text: string, detail?: string] {
  const by = "author" in event && event.author !== "" ? ` by ${event.author}` : "";
  switch (event.kind) {
    case "state": {
      const state = stateOfName(event.state);
      const confirmation = event.confirmedBy ? `, confirmed by ${event.confirmedBy}` : "";
      const text = `${stateLabels[state]}${event.runner && ` on ${event.runner}`}${event.hard ? confirmation : ", not yet confirmed"}`;
      return [<StateIcon key="icon" state={state} />, text, event.output];
    }
    case "notice": {
      const { reaction, notice, result, detail } = event;
      const texts = {
        done: `Told ${reaction} of the ${notice}`,
        retrying: `Could not tell ${reaction} of the ${notice}, and tried again`,
        failed: `Gave up telling ${reaction} of the ${notice}`,
        skipped: `Did not tell ${reaction} of the ${notice}`,
      };
      return [<Icon key="icon" name="bell" />, texts[result], detail];
    }
    case "acknowledged":
      return [<Icon key="icon" name="acknowledge" />, `Acknowledged${by}`, event.comment];
    case "downtime":
      return [<Icon key="icon" name="downtime" />, `Downtime${by} until ${clockTime(event.untilMs)}`, event.comment];
    case "unacknowledged":
      return [<Icon key="icon" name="undo" />, "The acknowledgement ended"];
    case "downtime_ended":
      return [<Icon key="icon" name="undo" />, "The downtime ended"];
    case "lost":
      return [<Icon key="icon" name="info" />, "Its end was lost in a change of leader"];
    case "removed":
      return [<Icon key="icon" name="close" />, "The check was removed"];
  }
}
