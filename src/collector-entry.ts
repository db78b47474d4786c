/**
 * Runs checks inside another program, with that program's outputs.
 *
 * ```js
 * const catalog = new CheckCatalog({ builtins: { ...builtinChecks(), queue: QueueCheck } });
 * const outputs = [{ name: "console", write: (check, report) => console.log(check.name, report.metrics) }];
 * const collector = new Collector({ catalog, outputs });
 * await controller.register("collector", collector.scheduler);
 * await collector.run(signal);
 * ```
 */
export { type BuiltinOptions, builtinChecks } from "./checks/builtin.js";
export type { PluginOptions } from "./checks/nagios/check.js";
export type { NetworkOptions, ProxySettings } from "./checks/net/network.js";
export { type BuiltinCheck, type CatalogOptions, CheckCatalog } from "./collector/catalog.js";
export * from "./collector/check-api.js";
export type { ExecutionOptions } from "./collector/check-factory.js";
export { Collector, type CollectorOptions } from "./collector/collector.js";
export type { CheckHost, HostLink, SecretAccess } from "./collector/host.js";
export type { Launcher } from "./collector/isolation/check-process.js";
export { ChecksFolder, type ChecksFolderOptions } from "./collector/isolation/custom-checks.js";
export type { SchedulingOptions } from "./collector/job-scheduler.js";
export type { HistogramShape } from "./collector/samplers.js";
export type { CheckStats, Tally } from "./collector/stats.js";
export type { Check } from "./integration/check.js";
export type { OptionFault } from "./integration/options.js";
export * from "./outputs/index.js";
export type { TrustEnvironment } from "./runtime/authorities.js";
export type { Kill } from "./runtime/subprocess.js";
