import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { TraceStep } from "../../../autodiscovery/trace.js";
import type { CheckDetail } from "../../checks/detail.js";
import type { Explanation as ExplainReply } from "../../routes/discovery.js";
import { withQuery } from "../lib/api.js";
import { useSession } from "../lib/session.js";
import { sourceName } from "../lib/title.js";
import { useData } from "../lib/use-data.js";
import { Badge } from "../parts/badge.js";
import { Button } from "../parts/button.js";
import { Card } from "../parts/card.js";
import { Loaded } from "../parts/loaded.js";

/** `explain` looks through every config at once. From this many checks, the leader does that only on request. */
const manyChecks = 10_000;

/** What `muster explain` says of the check's service or file. */
export function Explanation({ check }: { readonly check: CheckDetail }): VNode {
  const { summary } = useSession();
  const [isAsked, setAsked] = useState(false);
  const isShown = isAsked || (summary !== undefined && summary.checks < manyChecks);
  return (
    <Card title="How it was found" aside={!isShown && <Button onPress={() => setAsked(true)}>Explain</Button>}>
      {isShown && <Steps check={check} />}
    </Card>
  );
}

/** Without the steps that gave only other checks. */
function Steps({ check }: { readonly check: CheckDetail }): VNode {
  // `explain` finds a service or a file faster than a check's ID.
  const explanation = useData<ExplainReply>(withQuery("explain", { target: check.service || check.source }), Infinity);
  const isOwn = ({ checks }: TraceStep): boolean => checks.some(({ identity }) => identity === check.identity);
  return (
    <Loaded data={explanation}>
      {({ steps, problems, obstacles }) => (
        <ul class="entries">
          {steps.filter(isOwn).map((step, index) => (
            <Step key={index} step={step} />
          ))}
          {[...problems, ...obstacles].map(({ severity, message }) => (
            <li key={message}>
              <Badge tone={severity === "error" ? "critical" : "warning"}>{severity}</Badge> {message}
            </li>
          ))}
          {!steps.some(isOwn) && <li>It comes from {sourceName(check.source)}.</li>}
        </ul>
      )}
    </Loaded>
  );
}

function Step({ step }: { readonly step: TraceStep }): VNode {
  const { check, source, service, state, reason, variables, lastGood, adIdentifiers } = step;
  return (
    <li>
      <p>
        The {adIdentifiers.length > 0 ? "template" : "config"} for {check} comes from {sourceName(source)}.{" "}
        {state !== "scheduled" && <Badge tone="warning">{state}</Badge>}
      </p>
      {service && (
        <p>
          It matches <code>{service}</code>.
        </p>
      )}
      {variables.map(({ variable, value, error }) => (
        <p key={variable}>
          <code>{variable}</code>{" "}
          {value === undefined ? `has no value. ${error}` : ["is ", <code key="value">{value}</code>, "."]}
        </p>
      ))}
      {reason && <p>{reason}</p>}
      {lastGood && <p>Its last good version is still running.</p>}
    </li>
  );
}
