import type { RunResult, Status } from "../../collector/report.js";

/** One run, as a point of a plot. */
export interface RunPoint {
  /** To the second. */
  readonly atMs: number;
  readonly status: Status;
  /** Null when the run did not give the metric. */
  readonly value: number | null;
}

/** A point is its Unix time in seconds (4 bytes), its value (4) and its status (1). */
const pointBytes = 9;
const scratch = Buffer.alloc(pointBytes);
const pointsOfAllChecks = 2_000_000;
const [fewestPoints, mostPoints] = [20, 240];

/** How many runs each check keeps. Up to 100,000 checks, they share one budget of points. */
export function runsToKeep(checkCount: number): number {
  return Math.max(fewestPoints, Math.min(mostPoints, Math.floor(pointsOfAllChecks / checkCount)));
}

/** A check's latest runs: the first metric that it has a threshold on, or else how long each run took. */
export class RecentRuns {
  /** Empty when the values are run times, in milliseconds. */
  metric = "";
  /** A character for each byte. An array would need several times the memory, for each of 100,000 checks. */
  #packed = "";

  add({ startedAtMs, durationMs, status, metrics }: RunResult, kept: number): void {
    // A run that fails often gives no metrics. That is a gap in the plot, and not the start of another one.
    const metric = metrics === undefined ? "" : (metrics[0]?.name ?? this.metric);
    const values = metrics?.filter(({ name }) => name === metric).map(({ value }) => value) ?? [];
    const before = metric === this.metric ? this.#packed : "";
    scratch.writeUInt32LE(Math.floor(startedAtMs / 1000) >>> 0, 0);
    scratch.writeFloatLE(metric === "" ? durationMs : Math.max(...values), 4);
    scratch[8] = status;
    this.metric = metric;
    this.#packed = (before + scratch.toString("latin1")).slice(-kept * pointBytes);
  }

  /** A run that passed on its runner may yet breach a threshold, which only alerting can tell. */
  amendLast(status: Status): void {
    this.#packed = this.#packed.slice(0, -1) + String.fromCharCode(status);
  }

  /** Oldest first. */
  points(): RunPoint[] {
    const bytes = Buffer.from(this.#packed, "latin1");
    return Array.from({ length: bytes.length / pointBytes }, (_, index) => {
      const at = index * pointBytes;
      const value = bytes.readFloatLE(at + 4);
      return {
        atMs: 1000 * bytes.readUInt32LE(at),
        status: bytes[at + 8] as Status,
        value: Number.isFinite(value) ? Number(value.toPrecision(6)) : null,
      };
    });
  }
}
