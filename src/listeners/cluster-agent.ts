import type { ServiceListener } from "../autodiscovery/listener.js";
import { clusterAgentId as id } from "../integration/origin.js";

export interface AgentAddress {
  readonly host: string;
  readonly port: number;
}

/** The cluster agent itself, so that a template can watch it wherever it listens. */
export function clusterAgentListener(address: () => AgentAddress): ServiceListener {
  return {
    name: "cluster_agent",
    listen(sink) {
      const { host, port } = address();
      sink.set({ id, adIdentifiers: [id], hosts: { agent: host }, ports: [{ name: "https", port }] });
    },
  };
}
