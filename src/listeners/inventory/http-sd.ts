import type { ServiceListener } from "../../autodiscovery/listener.js";
import { serviceIdOf } from "../../integration/origin.js";
import type { Problem } from "../../integration/problem.js";
import { sleep } from "../../runtime/clock.js";
import { ServiceList } from "./entries.js";
import { InventoryServer, type ServerOptions } from "./server.js";
import { readTargets, servicesOf } from "./targets.js";

interface HttpSdOptions extends ServerOptions {
  /** Its key in the setting `http_sd`. */
  readonly name: string;
  readonly refreshMs: number;
}

/** Prometheus's HTTP service discovery: a service for each target in the list that a URL gives. */
export function httpSdListener(options: HttpSdOptions): ServiceListener {
  const { name, refreshMs } = options;
  const source = `http_sd:${name}`;
  const headers = { "x-prometheus-refresh-interval-seconds": String(refreshMs / 1000) };
  return {
    name: source,
    async listen(sink, signal) {
      const server = new InventoryServer(options);
      const known = new ServiceList(sink);
      try {
        for (; !signal.aborted; await sleep(refreshMs, signal)) {
          const { data } = await server.get({ headers }, signal);
          const { targets, faults } = readTargets(data, (path) => path.join(".") || "the top level");
          const named = targets.map((target) => ({ ...target, labels: { ...target.labels, __meta_http_sd: name } }));
          known.replace(servicesOf(serviceIdOf("httpTarget", `${name}/`), [["", named]]));
          sink.report(
            source,
            faults.map((message): Problem => ({ severity: "error", source, message })),
          );
          sink.synced();
        }
      } finally {
        server.close();
      }
    },
  };
}
