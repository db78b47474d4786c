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
export { type BuiltinCheck, type CatalogOptions, CheckCatalog } from "./collector/catalog.js";
export * from "./collector/check-api.js";
export { Collector, type CollectorOptions } from "./collector/collector.js";
export type { SecretAccess } from "./collector/host.js";
export { ChecksFolder, type ChecksFolderOptions } from "./collector/isolation/custom-checks.js";
export type { CheckStats } from "./collector/stats.js";
export type { Check } from "./integration/check.js";
export * from "./outputs/index.js";
