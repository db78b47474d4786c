import type { ServiceListener } from "../autodiscovery/listener.js";
import { untilAborted } from "../runtime/loops.js";

const id = "_cluster_agent";

/** The cluster agent itself, so that a template can watch it wherever it listens. */
export function clusterAgentListener(host: string, port: number): ServiceListener {
  return {
    name: "cluster_agent",
    listen(sink, signal) {
      sink.set({ id, adIdentifiers: [id], hosts: { agent: host }, ports: [{ name: "https", port }] });
      sink.synced();
      return untilAborted(signal);
    },
  };
}
