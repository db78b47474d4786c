// What a module in `checks.d` gets from "muster-agent". It is small, since each check's process loads it.
export type { CheckSchema, OptionSpec } from "../integration/options.js";
export { compileRegex, type Regex } from "../integration/regex.js";
export {
  AgentCheck,
  type CheckClass,
  type EventFields,
  type MetricValue,
  type ServiceCheckOptions,
  type SubmitOptions,
} from "./agent-check.js";
export type { Status } from "./report.js";
