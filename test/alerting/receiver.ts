import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import type { AlertEvent } from "../../src/alerting/reactions/event.js";

/** A webhook on loopback that keeps what it is sent. It closes when the running test ends. */
export async function startReceiver<Body = AlertEvent & { text: string }>(tls?: { cert: string; key: string }) {
  const receiver = {
    url: "",
    bodies: [] as Body[],
    requests: [] as IncomingMessage[],
    answer: (response: ServerResponse): unknown => response.end("ok"),
  };
  const handle = async (request: IncomingMessage, response: ServerResponse) => {
    receiver.bodies.push((await json(request)) as Body);
    receiver.requests.push(request);
    receiver.answer(response);
  };
  const server = tls ? createTlsServer(tls, handle) : createServer(handle);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  receiver.url = `${tls ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return receiver;
}
