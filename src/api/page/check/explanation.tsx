import type { VNode } from "preact";
import type { Routing } from "../../../alerting/routing.js";
import type { TraceStep } from "../../../autodiscovery/trace.js";
import type { CheckDetail } from "../../checks/detail.js";
import type { Explanation as ExplainReply } from "../../routes/discovery.js";
import { withQuery } from "../lib/api.js";
import { useData } from "../lib/use-data.js";
import { Badge } from "../parts/badge.js";
import { Card } from "../parts/card.js";
import { Loaded } from "../parts/loaded.js";

/** What `muster explain` says. It is read only once, since it looks through every config. */
export function Explanation({ check }: { readonly check: CheckDetail }): VNode {
  const explanation = useData<ExplainReply>(withQuery("explain", { target: check.id }), Infinity);
  // The target is one check, so the answer has at most one routing.
  const reactions = Object.values(explanation.value?.routing ?? {})[0]?.reactions;
  return (
    <>
      {reactions && <Recipients reactions={reactions} />}
      <Card title="How it was found">
        <Loaded data={explanation}>
          {({ steps, problems, obstacles }) => (
            <ul class="entries">
              {steps.map((step, index) => (
                <Step key={index} step={step} />
              ))}
              {[...problems, ...obstacles].map(({ severity, message }) => (
                <li key={message}>
                  <Badge tone={severity === "error" ? "critical" : "warning"}>{severity}</Badge> {message}
                </li>
              ))}
              {steps.length + problems.length === 0 && (
                <li>It comes from {check.source}, and not from discovery here.</li>
              )}
            </ul>
          )}
        </Loaded>
      </Card>
    </>
  );
}

function Recipients({ reactions }: { readonly reactions: readonly Routing[] }): VNode {
  return (
    <Card title="Who would be told">
      <ul class="entries">
        {reactions
          .toSorted((a, b) => Number(b.told) - Number(a.told))
          .map(({ reaction, told, why }) => (
            <li key={reaction}>
              <strong>{reaction}</strong> <Badge tone={told ? "ok" : "pending"}>{told ? "told" : "not told"}</Badge>{" "}
              <small>{why}</small>
            </li>
          ))}
        {reactions.length === 0 && <li>Nobody, since no reaction is set up for it.</li>}
      </ul>
    </Card>
  );
}

function Step({ step }: { readonly step: TraceStep }): VNode {
  const { check, source, service, state, reason, variables, lastGood, adIdentifiers } = step;
  return (
    <li>
      <p>
        The {adIdentifiers.length > 0 ? "template" : "config"} for {check} is in <code>{source}</code>.{" "}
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
