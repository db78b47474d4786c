/** An NRPE server for another program: `import { NrpeServer } from "muster-agent/nrpe"`. */
export { type NrpeHandler, NrpeServer, type NrpeServerOptions } from "./nagios/nrpe/server.js";
export type { PluginResult } from "./nagios/plugin.js";
