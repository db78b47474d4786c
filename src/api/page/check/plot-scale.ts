// The geometry of a plot that is 100 wide and 100 high.
import type { RunPoint } from "../../../clusterchecks/status/recent-runs.js";

export interface Scale {
  readonly startMs: number;
  readonly endMs: number;
  /** The values at the top, the middle and the bottom. */
  readonly ticks: readonly number[];
  x(point: RunPoint): number;
  /** A run with no value lies on the line of zero. */
  y(point: RunPoint): number;
}

/** The axis always has zero on it, so that noise does not look like a trend. */
export function scaleOf(points: readonly RunPoint[]): Scale {
  const [times, values] = [points.map(({ atMs }) => atMs), points.map(({ value }) => value ?? 0)];
  const [startMs, endMs] = [Math.min(...times), Math.max(...times)];
  const bottom = 0 - roundUp(-Math.min(0, ...values));
  const top = roundUp(Math.max(0, ...values)) || (bottom === 0 ? 1 : 0);
  return {
    startMs,
    endMs,
    ticks: [top, (top + bottom) / 2, bottom],
    x: ({ atMs }) => (100 * (atMs - startMs)) / (endMs - startMs || 1),
    y: ({ value }) => (100 * (top - (value ?? 0))) / (top - bottom),
  };
}

/** Up to a number whose half is round too. */
function roundUp(value: number): number {
  if (value === 0) return 0;
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= value) ?? 10);
}

/** The paths of the line and of the area under it. A run with no value leaves a gap in both. */
export function linesOf(points: readonly RunPoint[], { x, y }: Scale): { line: string; area: string } {
  const stretches: RunPoint[][] = [[]];
  for (const point of points) {
    if (point.value === null) stretches.push([]);
    else stretches.at(-1)?.push(point);
  }
  let [line, area] = ["", ""];
  for (const stretch of stretches) {
    const [first] = stretch;
    if (first === undefined) continue;
    const path = `M${stretch.map((point) => `${x(point)} ${y(point)}`).join("L")}h0`;
    line += path;
    area += `${path}V${y({ ...first, value: 0 })}H${x(first)}Z`;
  }
  return { line, area };
}
