import { expect } from "vitest";
import { findPeer, freePort, startPeer } from "./peers.js";

/** A Consul server on loopback that keeps nothing, demands a token, and allows a client few connections. */
export async function startConsul() {
  const [http, server, serf_lan] = [await freePort(), await freePort(), await freePort()];
  const token = "the-management-token";
  const config = `
    node_name = "server"
    bind_addr = "127.0.0.1"
    disable_update_check = true
    connect { enabled = false }
    limits { http_max_conns_per_client = 28 }
    ports { http = ${http}, server = ${server}, serf_lan = ${serf_lan}, serf_wan = -1, dns = -1, grpc = -1 }
    acl { enabled = true, default_policy = "deny", tokens { master = "${token}", agent = "${token}" } }`;
  const { stop } = await startPeer(findPeer("consul")!, ["agent", "-dev", "-hcl", config], http);
  const url = `http://127.0.0.1:${http}`;
  const call = (path: string, init: RequestInit = {}) =>
    fetch(`${url}/v1/${path}`, { ...init, headers: { "x-consul-token": token } });
  const put = async (path: string, data: object) => {
    const response = await call(path, { method: "PUT", body: JSON.stringify(data) });
    if (!response.ok) throw new Error(await response.text());
  };
  const isUp = async () => (await (await call("catalog/services")).text()).includes('"consul"');
  for (const deadline = Date.now() + 60_000; !(await isUp()); await new Promise((resolve) => setTimeout(resolve, 50))) {
    expect(Date.now()).toBeLessThan(deadline);
  }
  return {
    url,
    token,
    stop,
    put,
    register: (Node: string, Service: object) =>
      put("catalog/register", { Node, Address: "127.0.0.1", NodeMeta: { rack: "r1" }, Service }),
  };
}
