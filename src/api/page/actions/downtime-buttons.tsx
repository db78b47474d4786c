import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { parseServiceId } from "../../../integration/origin.js";
import type { CheckDetail } from "../../checks/detail.js";
import type { ListReply } from "../../checks/list.js";
import { withQuery } from "../lib/api.js";
import { counted } from "../lib/format.js";
import { useMayChange, useSession } from "../lib/session.js";
import { titleOf } from "../lib/title.js";
import { useData } from "../lib/use-data.js";
import { Button } from "../parts/button.js";
import { FormDialog } from "./form-dialog.js";
import { type DowntimeDetails, scheduleDowntime, scheduleSelectorDowntime } from "./requests.js";

interface Props {
  readonly check: CheckDetail;
  /** Other endpoints fail with it, and would go on paging after a downtime for this one alone. */
  readonly failsWithOthers?: boolean;
}

export function DowntimeButton({ check, failsWithOthers = false }: Props): VNode | null {
  const { showDialog } = useSession();
  if (!useMayChange(check.namespace)) return null;
  const service = serviceOfEndpoint(check);
  const ofService = `kube_namespace=${check.namespace},kube_service=${service}`;
  const dialog = (
    <FormDialog
      title={`Downtime for ${titleOf(check)}`}
      detail="It goes on running, but nobody is told of its failures."
      submitLabel="Schedule"
      send={(fields) =>
        "wholeService" in fields
          ? scheduleSelectorDowntime(ofService, detailsOf(fields))
          : scheduleDowntime(check, detailsOf(fields))
      }
      options={
        service && (
          <label class="tick">
            <input name="wholeService" type="checkbox" defaultChecked={failsWithOthers} /> For all checks of the Service{" "}
            {service}, also on new pods
          </label>
        )
      }
    >
      <TimeFields />
    </FormDialog>
  );
  return (
    <Button icon="downtime" onPress={() => showDialog(dialog)}>
      Downtime
    </Button>
  );
}

/** The name of the Service, if the check is on one of its endpoints and has the tag that a selector needs. */
function serviceOfEndpoint({ service, tags }: CheckDetail): string | undefined {
  const { kind, owner } = parseServiceId(service);
  const name = owner.split("/")[1];
  return kind === "endpoint" && tags.includes(`kube_service:${name}`) ? name : undefined;
}

/** `match` is the selector that the dialog starts with. */
export function SelectorDowntimeButton({ match }: { readonly match: string }): VNode | null {
  const { showDialog } = useSession();
  if (!useMayChange()) return null;
  const dialog = (
    <FormDialog
      title="Downtime by selector"
      detail="It also covers checks that appear later, such as those of new pods."
      submitLabel="Schedule"
      send={(fields) => scheduleSelectorDowntime(fields.match ?? "", detailsOf(fields))}
    >
      <SelectorField initial={match} />
      <TimeFields />
    </FormDialog>
  );
  return (
    <Button icon="downtime" onPress={() => showDialog(dialog)}>
      Schedule downtime
    </Button>
  );
}

/** Says how many checks the selector picks, so that a typing mistake shows before it silences too few or too many. */
function SelectorField({ initial }: { readonly initial: string }): VNode {
  const [match, setMatch] = useState(initial);
  const { value, error } = useData<ListReply>(withQuery("placements", { match, limit: 0 }), Infinity);
  const picked = error?.message ?? (value && `It picks ${counted(value.total, "check")} now.`);
  return (
    <div class="field">
      <label for="selector">Selector</label>
      <input
        id="selector"
        name="match"
        class="code"
        value={match}
        placeholder="team=shop,env!=prod"
        autocomplete="off"
        autocapitalize="off"
        required
        onInput={({ currentTarget }) => setMatch(currentTarget.value)}
      />
      <small aria-live="polite">{match.trim() === "" ? "Picks checks by their tags." : picked}</small>
    </div>
  );
}

function TimeFields(): VNode {
  return (
    <div class="fields">
      <label class="field">
        Duration
        <input name="duration" defaultValue="1h" autocomplete="off" autocapitalize="off" required />
        <small>Such as 30m, 2h or 1d.</small>
      </label>
      <label class="field">
        Start
        <input name="start" type="datetime-local" />
        <small>Leave it empty to start now.</small>
      </label>
    </div>
  );
}

function detailsOf({ author = "", comment = "", duration, start }: Readonly<Record<string, string>>): DowntimeDetails {
  return { author, comment, duration, start: start ? new Date(start).toISOString() : undefined };
}
