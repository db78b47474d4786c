// What a module in `checks.d` gets from "muster-agent". It is small, since each check's process loads it.
export type { CheckSchema, OptionSpec, OptionSpecs, OptionType } from "../integration/options.js";
export { compileRegex, type Regex } from "../integration/regex.js";
export { alertsOn, parseRange, type Range, type RangeScale } from "../nagios/range.js";
export { type Thresholds, thresholdStatus } from "../nagios/thresholds.js";
export {
  AgentCheck,
  type BucketOptions,
  type CheckClass,
  type EventFields,
  type MetricValue,
  type ServiceCheckOptions,
  type SubmitOptions,
  type Tagging,
} from "./agent-check.js";
export type { CheckLog, LogLevel } from "./check-log.js";
export type { CheckEvent, Status } from "./report.js";
