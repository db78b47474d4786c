/** NRPE and the formats of Nagios plugins, for another program: `import { NrpeServer, queryNrpe } from "muster-agent/nrpe"`. */
export { type NrpeQueryOptions, queryNrpe } from "./nagios/nrpe/query.js";
export { type NrpeHandler, NrpeServer, type NrpeServerOptions } from "./nagios/nrpe/server.js";
export type { PluginResult } from "./nagios/plugin.js";
export { type PerfItem, type PluginOutput, parsePerfdata, parsePluginOutput } from "./nagios/plugin-output.js";
export { alertsOn, parseRange, type Range, type RangeScale } from "./nagios/range.js";
export { type Thresholds, thresholdStatus } from "./nagios/thresholds.js";
