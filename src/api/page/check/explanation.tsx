import type { VNode } from "preact";
import type { TraceStep } from "../../../autodiscovery/trace.js";
import type { CheckDetail } from "../../checks/detail.js";
import type { Explanation as ExplainReply } from "../../routes/discovery.js";
import { sourceName } from "../lib/title.js";
import type { Data } from "../lib/use-data.js";
import { Badge } from "../parts/badge.js";
import { Card } from "../parts/card.js";
import { Loaded } from "../parts/loaded.js";

interface Props {
  readonly explanation: Data<ExplainReply>;
  readonly check: CheckDetail;
}

/** What `muster explain` says of the check's service or file, without the steps that gave only other checks. */
export function Explanation({ explanation, check }: Props): VNode {
  const isOwn = ({ checks }: TraceStep): boolean => checks.some(({ identity }) => identity === check.identity);
  return (
    <Card title="How it was found">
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
    </Card>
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
