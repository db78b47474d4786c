export interface Scenario {
  readonly name: string;
  readonly summary: string;
  readonly needsCluster: boolean;
  /** It throws when the product did not do the work, so that no figure stands for work left undone. */
  run(report: (figure: Figure) => void): Promise<void>;
}

export interface Figure {
  readonly what: string;
  readonly value: number;
  readonly unit: string;
  /** From the same run, in the same unit. */
  readonly baseline?: readonly [what: string, value: number];
  /** The target: the most that the value may be, and the most as a multiple of the baseline. */
  readonly atMost?: number;
  readonly atMostTimes?: number;
}

/** A value that is not a number misses. */
export function isMissed({ value, baseline, atMost = Infinity, atMostTimes }: Figure): boolean {
  return !(value <= Math.min(atMost, atMostTimes === undefined ? Infinity : atMostTimes * baseline![1]));
}

export function formatFigure(figure: Figure): string {
  const { what, value, unit, baseline, atMost, atMostTimes } = figure;
  const amount = (number: number) => `${rounded(number)} ${unit}`.trim();
  const beside = baseline ? `${rounded(value / baseline[1])} × ${baseline[0]} (${amount(baseline[1])})` : "";
  const target = [atMost !== undefined && amount(atMost), atMostTimes !== undefined && `${atMostTimes} ×`]
    .filter(Boolean)
    .join(", ");
  const verdict = target && `target ${target}: ${isMissed(figure) ? "MISSED" : "met"}`;
  return `  ${what.padEnd(50)} ${amount(value).padStart(11)}   ${beside.padEnd(42)} ${verdict}`.trimEnd();
}

function rounded(number: number): number {
  return Math.abs(number) >= 100 ? Math.round(number) : Number(number.toPrecision(3));
}
