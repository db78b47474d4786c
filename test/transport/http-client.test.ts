import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import { type AddressInfo, createServer as createTcpServer, type Socket } from "node:net";
import { expect, it, onTestFinished } from "vitest";
import { HttpClient, readBody } from "../../src/transport/http-client.js";

function newClient() {
  const client = new HttpClient();
  onTestFinished(() => client.close());
  return client;
}

async function serve(listener: RequestListener) {
  const connections: Socket[] = [];
  const server = createServer(listener).on("connection", (socket) => connections.push(socket));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { url: new URL(`http://127.0.0.1:${(server.address() as AddressInfo).port}`), connections };
}

/** It accepts connections and never answers, so a TLS handshake hangs. */
async function serveNothing() {
  const server = createTcpServer((socket) => socket.on("error", () => {}).resume());
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { server, url: new URL(`https://127.0.0.1:${(server.address() as AddressInfo).port}`) };
}

it("sends calls that follow each other on one connection, unless their options differ", async () => {
  const { url, connections } = await serve((_request, response) => response.end("ok"));
  const client = newClient();
  for (const insecure of [false, false, true, false])
    await readBody(await client.request(url, { connect: { insecure } }));
  expect(connections).toHaveLength(2);
});

it("times out, and aborts, while it is still connecting", async () => {
  const [{ server, url }, client] = [await serveNothing(), newClient()];
  const stop = new AbortController();
  server.once("connection", () => stop.abort(new Error("enough")));
  await expect(client.request(url, { signal: stop.signal })).rejects.toThrow("enough");
  await expect(client.request(url, { timeoutMs: 50 })).rejects.toThrow("no answer within 0.05 s");
});

it("fails the calls under way when it is closed, closes their connections, and can be used again", async () => {
  const [{ server, url }, client] = [await serveNothing(), newClient()];
  const endless = await serve((_request, response) => response.write("a"));
  const reading = readBody(await client.request(endless.url, {})).catch(String);
  const connecting = client.request(url, {}).catch(String);
  const [socket] = await once(server, "connection");
  client.close();
  expect([await reading, await connecting]).toEqual(Array(2).fill("Error: the connection was closed"));
  await once(socket, "close");
  expect((await client.request(endless.url, {})).status).toBe(200);
});

it("stops reading an endless body past the limit, and closes its connection", async () => {
  const { url, connections } = await serve((_request, response) => response.write("x".repeat(11)));
  expect(await readBody(await newClient().request(url, {}), 10)).toHaveLength(11);
  await expect.poll(() => connections[0]?.destroyed).toBe(true);
});

it("does not trust its idle connections after a failure", async () => {
  const { url, connections } = await serve((request, response) =>
    request.url === "/drop" ? request.socket.destroy() : response.end(),
  );
  const client = newClient();
  await Promise.all([1, 2].map(async () => readBody(await client.request(url, {}))));
  await expect(client.request(new URL("/drop", url), {})).rejects.toThrow();
  await expect.poll(() => connections.filter((socket) => !socket.destroyed)).toEqual([]);
});
