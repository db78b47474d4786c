import { checkOptionNames } from "../runtime/option-names.js";
import { alertsOn, parseRange, type RangeScale } from "./range.js";

/** A plugin's `-w` and `-c`, as Nagios ranges. A number is the range from 0 to it. */
export interface Thresholds extends RangeScale {
  readonly warning?: string | number | undefined;
  readonly critical?: string | number | undefined;
}

/** The state that a plugin gives this value: 0 OK, 1 WARNING, 2 CRITICAL, or 3 UNKNOWN for what is not a number. */
export function thresholdStatus(value: number, thresholds: Thresholds): 0 | 1 | 2 | 3 {
  checkOptionNames("thresholdStatus", thresholds, ["warning", "critical", "unit", "fraction"]);
  // Both are read first, so that a bad range shows whatever the value is.
  const [warning, critical] = [thresholds.warning, thresholds.critical].map((written) =>
    String(written ?? "") === "" ? undefined : parseRange(String(written), thresholds),
  );
  if (typeof value !== "number" || Number.isNaN(value)) return 3;
  if (critical !== undefined && alertsOn(critical, value)) return 2;
  return warning !== undefined && alertsOn(warning, value) ? 1 : 0;
}
