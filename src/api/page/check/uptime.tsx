import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { TimelineReply, Uptime as UptimeShare } from "../../../alerting/history/types.js";
import { withQuery } from "../lib/api.js";
import { clockTime, dayMs, duration, hourMs, percent } from "../lib/format.js";
import { stateLabels } from "../lib/states.js";
import { useData } from "../lib/use-data.js";
import { Card } from "../parts/card.js";
import { Choices } from "../parts/choices.js";
import { Loaded } from "../parts/loaded.js";
import { periodsOf } from "./periods.js";

const windows = [
  { value: String(hourMs), label: "Hour" },
  { value: String(dayMs), label: "Day" },
  { value: String(7 * dayMs), label: "Week" },
  { value: String(30 * dayMs), label: "Month" },
];

/** The timeline of a check's states, and its uptime. */
export function Uptime({ identity }: { readonly identity: string }): VNode {
  const timeline = useData<TimelineReply>(withQuery("timeline", { check: identity }), 10_000);
  const [chosen, choose] = useState<string>();
  const isNew = (timeline.value?.day.observedMs ?? Infinity) < hourMs;
  const windowMs = Number(chosen ?? (isNew ? hourMs : dayMs));
  return (
    <Card
      title="Timeline"
      aside={<Choices label="Window" choices={windows} value={String(windowMs)} onChoose={choose} />}
    >
      <Loaded data={timeline}>
        {({ spans, day, week, month }) => (
          <>
            <Timeline spans={spans} windowMs={windowMs} />
            <dl class="shares">
              <Share label="Uptime, day" uptime={day} />
              <Share label="Week" uptime={week} />
              <Share label="Month" uptime={month} />
            </dl>
          </>
        )}
      </Loaded>
    </Card>
  );
}

function Timeline({ spans, windowMs }: Pick<TimelineReply, "spans"> & { readonly windowMs: number }): VNode {
  const periods = periodsOf(spans, windowMs, 60);
  const failed = periods.filter(({ state }) => state !== undefined && state !== "ok").length;
  return (
    <div class="timeline">
      <div
        class="bars"
        role="img"
        aria-label={`It failed in ${failed} of the last ${periods.length} periods of ${duration(windowMs / periods.length)}`}
      >
        {periods.map(({ startMs, state }, index) => (
          <i key={index} class={state} title={`${clockTime(startMs)}: ${state ? stateLabels[state] : "No data"}`} />
        ))}
      </div>
      <div class="x-axis">
        <small>{duration(windowMs)} ago</small>
        <small>now</small>
      </div>
    </div>
  );
}

/** Time with no data is not uptime, so a share says how much of its window it rests on. */
function Share({ label, uptime }: { readonly label: string; readonly uptime: UptimeShare }): VNode {
  const { ratio, observedMs, windowMs } = uptime;
  return (
    <div>
      <dt>{label}</dt>
      <dd>
        <strong>{ratio === null ? "No data" : percent(ratio)}</strong>
        {ratio !== null && observedMs < 0.99 * windowMs && <small> of {duration(observedMs)} with data</small>}
      </dd>
    </div>
  );
}
