/**
 * Muster as a library. Importing it starts nothing, and loads no HTTP or Kubernetes code.
 *
 * ```ts
 * import { AutoConfig, createConfig } from "muster-agent";
 *
 * const discovery = new AutoConfig();
 * discovery.addProvider({
 *   name: "built-in",
 *   collect: () => [createConfig({ name: "redisdb", adIdentifiers: ["redis"], instances: [{ host: "%%host%%" }] })],
 * });
 * discovery.addListener({
 *   name: "inventory",
 *   listen: (sink) => sink.set({ id: "cache-1", adIdentifiers: ["redis"], hosts: { lan: "10.0.0.7" } }),
 * });
 * await discovery.addScheduler("printer", {
 *   schedule: (configs) => console.log(JSON.stringify(configs[0]?.instances)), // [{"host":"10.0.0.7"}]
 *   unschedule() {},
 *   stop() {},
 * });
 * await discovery.loadAndRun();
 * await discovery.stop();
 * ```
 *
 * @module
 */
export { AutoConfig, type AutoConfigOptions, type ProviderOptions } from "./autodiscovery/auto-config.js";
export { ConfigResolver, type ResolverOptions, type Review } from "./autodiscovery/config-resolver.js";
export type { Service, ServiceListener, ServiceSink } from "./autodiscovery/listener.js";
export type { ProblemListener } from "./autodiscovery/problem-set.js";
export type {
  CollectingProvider,
  ConfigProvider,
  ConfigSink,
  ConfigSnapshot,
  StreamingProvider,
} from "./autodiscovery/provider.js";
export { ResolveError } from "./autodiscovery/substitute.js";
export { TemplateCache } from "./autodiscovery/template-cache.js";
export type { Trace, TraceStep } from "./autodiscovery/trace.js";
export type { EnvironmentOptions } from "./autodiscovery/variables.js";
export * from "./collector/check-api.js";
export type { AdvancedAdIdentifier, Config, ConfigFields, TagCardinality } from "./integration/config.js";
export { type ConfigInput, createConfig } from "./integration/create-config.js";
export type { Origin, OriginObject, ResourceKind } from "./integration/origin.js";
export type { Problem } from "./integration/problem.js";
export type { Mapping, Value } from "./integration/value.js";
export { FileProvider, type FileProviderOptions } from "./providers/files/file-provider.js";
export type { Clock } from "./runtime/clock.js";
export type { UserError } from "./runtime/errors.js";
export type { Logger, LogMethod, PlainLogger } from "./runtime/logger.js";
export { type ConfigState, ConfigStateStore } from "./scheduler/config-state-store.js";
export { Controller, type ControllerOptions, type RegisterOptions } from "./scheduler/controller.js";
export type { ConfigChanges, Scheduler } from "./scheduler/scheduler.js";
