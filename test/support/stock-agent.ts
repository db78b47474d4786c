import { once } from "node:events";
import type { RequestListener } from "node:http";
import { Agent, createServer, request } from "node:https";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { createGunzip } from "node:zlib";
import { makeCertificate } from "./certificates.js";

export interface Exchange {
  status: number;
  body: string;
  headers: Record<string, unknown>;
}

/** A call as a stock Agent makes it: with no check of the certificate, and no headers but the given ones. */
export function stockCall(
  url: string,
  method: string,
  path: string,
  headers: Record<string, string>,
  body: string | Buffer = "",
  agent: Agent | false = false,
) {
  return new Promise<Exchange>((resolve, reject) => {
    const options = { method, path, headers, rejectUnauthorized: false, agent };
    const call = request(url, options, (response) => {
      const plain = response.headers["content-encoding"] === "gzip" ? response.compose(createGunzip()) : response;
      text(plain).then((body) => resolve({ status: response.statusCode!, body, headers: response.headers }), reject);
    });
    call.on("error", reject).end(body);
  });
}

/** A stock Agent's side of the protocol, polled by hand. `address` is its `clc_runner_host`. */
export function stockAgent(id: string, token: string, address = "") {
  const headers = { authorization: `Bearer ${token}`, "x-real-ip": address, "accept-encoding": "gzip" };
  let connection: Agent | undefined;
  const agent = {
    id,
    /** From now on it keeps one connection open for all its calls, as a real Agent does. */
    keepConnected() {
      connection = new Agent({ keepAlive: true, maxSockets: 1 });
      return agent;
    },
    /** Closes that connection. Its next call opens another. */
    hangUp: () => connection?.destroy(),
    call: (url: string, method: string, path: string, body = "") =>
      stockCall(url, method, path, headers, body, connection),
    /** The names of its checks. */
    checks: [] as string[],
    lastChange: 0,
    instances: [] as Record<string, unknown>[],
    /** How many lists it was sent. */
    fetches: 0,
    names: () => agent.instances.map(({ name }) => String(name)).sort(),
    /** Tells whether a leader answered. */
    async poll(url: string): Promise<boolean> {
      const [name, body] = [encodeURIComponent(id), JSON.stringify({ last_change: agent.lastChange })];
      const status = await agent.call(url, "POST", `/api/v1/clusterchecks/status/${name}`, body);
      if (status.status !== 200 || JSON.parse(status.body).isuptodate) return status.status === 200;
      const reply = await agent.call(url, "GET", `/api/v1/clusterchecks/configs/${name}`);
      if (reply.status !== 200) return false;
      const { last_change, configs } = JSON.parse(reply.body);
      agent.lastChange = last_change;
      agent.fetches++;
      agent.checks = configs.map(({ check_name }: { check_name: string }) => check_name).sort();
      agent.instances = configs.map(({ instances }: { instances: string[] }) =>
        JSON.parse(Buffer.from(instances[0]!, "base64").toString()),
      );
      return true;
    },
  };
  return agent;
}

/** A stock runner's stats port, on 127.0.0.1. */
export async function startStatsServer(handle: RequestListener) {
  const { cert, key } = await makeCertificate();
  const server = createServer({ cert, key, minVersion: "TLSv1.3" }, handle).listen(0, "127.0.0.1");
  await once(server, "listening");
  return { port: (server.address() as AddressInfo).port, stop: () => void server.close().closeAllConnections() };
}
