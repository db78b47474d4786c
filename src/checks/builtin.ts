import type { BuiltinCheck } from "../collector/catalog.js";
import * as dnsCheck from "./dns_check/schema.js";
import * as grpcHealth from "./grpc_health/schema.js";
import * as httpCheck from "./http_check/schema.js";
import type { PluginOptions } from "./nagios/check.js";
import * as nagios from "./nagios/schema.js";
import type { NetworkOptions, SharedNetwork } from "./net/network.js";
import type { NetworkCheck } from "./net/network-check.js";
import * as nginx from "./nginx/schema.js";
import * as nrpe from "./nrpe/schema.js";
import { faults as openMetricsFaults, prometheusFaults } from "./openmetrics/faults.js";
import { schema as openMetricsSchema, prometheusSchema } from "./openmetrics/schema.js";
import * as scrape from "./openmetrics/target/schema.js";
import * as redisdb from "./redisdb/schema.js";
import * as tcpCheck from "./tcp_check/schema.js";
import * as tls from "./tls/schema.js";

type Load = () => Promise<new (shared: SharedNetwork) => NetworkCheck>;

const openMetrics = { schema: openMetricsSchema, faults: openMetricsFaults };
const prometheus = { schema: prometheusSchema, faults: prometheusFaults };

export interface BuiltinOptions extends NetworkOptions {
  /** For the `nagios` check. */
  readonly plugins?: PluginOptions;
}

/** Every check that comes with Muster, by name. Only their schemas are loaded until one runs. */
export function builtinChecks({ plugins = {}, ...options }: BuiltinOptions = {}): Record<string, BuiltinCheck> {
  let shared: Promise<SharedNetwork> | undefined;
  const builtin = ({ schema, faults }: Omit<BuiltinCheck, "load">, load: Load): BuiltinCheck => ({
    schema,
    faults,
    async load() {
      shared ??= import("./net/network.js").then(({ SharedNetwork }) => new SharedNetwork(options));
      const [Check, network] = await Promise.all([load(), shared]);
      return Check.bind(undefined, network);
    },
  });
  return {
    http_check: builtin(httpCheck, async () => (await import("./http_check/check.js")).HttpCheck),
    tcp_check: builtin(tcpCheck, async () => (await import("./tcp_check/check.js")).TcpCheck),
    dns_check: builtin(dnsCheck, async () => (await import("./dns_check/check.js")).DnsCheck),
    grpc_health: builtin(grpcHealth, async () => (await import("./grpc_health/check.js")).GrpcHealthCheck),
    tls: builtin(tls, async () => (await import("./tls/check.js")).TlsCheck),
    openmetrics: builtin(openMetrics, async () => (await import("./openmetrics/check.js")).OpenMetricsCheck),
    prometheus: builtin(prometheus, async () => (await import("./openmetrics/check.js")).PrometheusCheck),
    scrape: builtin(scrape, async () => (await import("./openmetrics/target/check.js")).ScrapeCheck),
    nginx: builtin(nginx, async () => (await import("./nginx/check.js")).NginxCheck),
    redisdb: builtin(redisdb, async () => (await import("./redisdb/check.js")).RedisCheck),
    nrpe: builtin(nrpe, async () => (await import("./nrpe/check.js")).NrpeCheck),
    nagios: {
      schema: nagios.schema,
      faults: nagios.faults,
      load: async () => (await import("./nagios/check.js")).NagiosCheck.bind(undefined, plugins),
    },
  };
}
