import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { RunPoint } from "../../../clusterchecks/status/recent-runs.js";
import type { CheckDetail } from "../../checks/detail.js";
import { clockTime, counted, figure, runTime } from "../lib/format.js";
import { stateLabels, stateOfStatus } from "../lib/states.js";
import { Card } from "../parts/card.js";
import { Empty } from "../parts/loaded.js";
import { linesOf, scaleOf } from "./plot-scale.js";

/** Its recent response times, or its main metric. Failed runs are marked with a dot. */
export function Plot({ check: { metric, points, intervalMs } }: { readonly check: CheckDetail }): VNode | null {
  const [pointedMs, setPointedMs] = useState<number>();
  if (intervalMs === null) return null;
  const title = metric || "Response time";
  const values = points.flatMap(({ value }) => value ?? []).sort((a, b) => a - b);
  if (values.length < 2) {
    return (
      <Card title={title}>
        <Empty title="Too few runs to plot">Runs on a Muster runner show here as they come.</Empty>
      </Card>
    );
  }
  const format = metric === "" ? runTime : figure;
  const scale = scaleOf(points);
  const pointed = points.find(({ atMs }) => atMs === pointedMs);
  const summary = `Median ${format(values[values.length >> 1] ?? 0)} · highest ${format(values.at(-1) ?? 0)} · ${counted(points.length, "run")}`;
  const describe = ({ atMs, status, value }: RunPoint): string =>
    `${clockTime(atMs, "seconds")} · ${stateLabels[stateOfStatus(status)]} · ${value === null ? "no value" : format(value)}`;
  const point = ({ clientX, currentTarget }: PointerEvent): void => {
    const { left, width } = (currentTarget as Element).getBoundingClientRect();
    const distance = (run: RunPoint): number => Math.abs(scale.x(run) - (100 * (clientX - left)) / width);
    setPointedMs(points.toSorted((a, b) => distance(a) - distance(b))[0]?.atMs);
  };
  return (
    <Card title={title} aside={<small>{pointed ? describe(pointed) : summary}</small>}>
      <div class="plot">
        <div class="y-axis">
          {scale.ticks.map((tick) => (
            <small key={tick}>{format(tick)}</small>
          ))}
        </div>
        <svg
          viewBox="0 0 100 100"
          preserveAspectRatio="none"
          role="img"
          aria-label={`${title}. ${summary}`}
          onPointerMove={point}
          onPointerLeave={() => setPointedMs(undefined)}
        >
          <path class="grid" d="M0 0H100M0 50H100M0 100H100" />
          <path class="area" d={linesOf(points, scale).area} />
          <path class="line" d={linesOf(points, scale).line} />
          {pointed && <path class="cursor" d={`M${scale.x(pointed)} 0V100`} />}
          {points.map(
            (run, index) =>
              run.status !== 0 && (
                <path key={index} class={`dot ${stateOfStatus(run.status)}`} d={`M${scale.x(run)} ${scale.y(run)}h0`} />
              ),
          )}
        </svg>
        <div class="x-axis">
          <small>{clockTime(scale.startMs, "seconds")}</small>
          <small>{clockTime(scale.endMs, "seconds")}</small>
        </div>
      </div>
    </Card>
  );
}
