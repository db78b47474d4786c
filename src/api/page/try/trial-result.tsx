import type { VNode } from "preact";
import type { RunReport } from "../../../collector/report.js";
import type { TrialReply } from "../../routes/try.js";
import { runTime } from "../lib/format.js";
import { stateLabels, stateOfStatus } from "../lib/states.js";
import { CodeCard } from "../parts/code-card.js";
import { Icon } from "../parts/icon.js";
import { Empty } from "../parts/loaded.js";

export interface Trial {
  readonly check: string;
  /** The request as it was sent, to tell whether the form has changed since. */
  readonly request: string;
  readonly outcome: "running" | TrialReply | Error;
}

const maxMetrics = 200;

export function TrialResult({
  trial,
  isOutdated,
}: {
  readonly trial: Trial | undefined;
  readonly isOutdated: boolean;
}): VNode {
  return (
    <section class={isOutdated ? "outdated" : ""} aria-label="Result" aria-live="polite">
      {isOutdated && (
        <p class="notice">
          <Icon name="info" />
          The form has changed since this run of {trial?.check}. Run it again.
        </p>
      )}
      {trial ? (
        <Outcome outcome={trial.outcome} />
      ) : (
        <Empty title="No result yet">Run it to see what it submits, and to get YAML that keeps it running.</Empty>
      )}
    </section>
  );
}

function Outcome({ outcome }: Pick<Trial, "outcome">): VNode {
  if (outcome === "running") return <Empty title="Running…" />;
  if (outcome instanceof Error) return <p class="fault">{outcome.message}</p>;
  const { runner, status, message, report, yaml, annotation } = outcome;
  const state = stateOfStatus(status);
  return (
    <>
      <div class={`card current ${state}`}>
        <p>
          <strong>{stateLabels[state]}</strong> on {runner}, in {runTime(report.durationMs)}
        </p>
        {[message, ...report.warnings].map(
          (text) =>
            text && (
              <p key={text} class="output">
                {text}
              </p>
            ),
        )}
      </div>
      <CodeCard title="Submitted" text={submitted(report)} />
      <CodeCard title="As a file in conf.d" text={yaml} />
      {annotation && <CodeCard title="As an annotation on a Service" text={annotation} />}
    </>
  );
}

function submitted({ serviceChecks, metrics }: RunReport): string {
  const lines = [
    ...serviceChecks.map(({ name, status, message }) => `${name} ${stateLabels[stateOfStatus(status)]} ${message}`),
    ...metrics.slice(0, maxMetrics).map(({ name, value, tags }) => `${name} ${value}  ${tags.join(" ")}`),
  ];
  if (metrics.length > maxMetrics) lines.push(`… and ${metrics.length - maxMetrics} more metrics`);
  return lines.join("\n") || "Nothing.";
}
