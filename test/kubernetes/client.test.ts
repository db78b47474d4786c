import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { expect, it, onTestFinished } from "vitest";
import { KubeClient } from "../../src/kubernetes/client.js";

it("does not take a proxy's 404 for a missing object", async () => {
  const proxy = createServer((_request, response) => response.writeHead(404).end("default backend - 404"));
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => proxy.close().closeAllConnections());
  const server = `http://127.0.0.1:${(proxy.address() as AddressInfo).port}`;
  const client = new KubeClient({ server, namespace: "a", credentials: async () => ({ headers: {} }) });
  await expect(client.get({ kind: "ConfigMap", namespace: "a", name: "b" })).rejects.toThrow(
    /default backend.*any proxy/,
  );
});
