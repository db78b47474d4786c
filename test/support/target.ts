import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { expect, onTestFinished } from "vitest";

/** A web server that answers with `status`, and counts the requests for each path. It closes when the test ends. */
export async function startTarget(host = "127.0.0.1") {
  const hits = new Map<string, number>();
  const server = createServer((request, response) => {
    hits.set(request.url!, (hits.get(request.url!) ?? 0) + 1);
    response.writeHead(target.status).end();
  });
  await once(server.listen(0, host), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  const target = {
    status: 200,
    port,
    url: `http://${host}:${port}`,
    hits,
    /** Resolves once each of these paths has had so many more requests. */
    async visited(paths: string[], times = 2) {
      const before = new Map(hits);
      const missing = () => paths.filter((path) => (hits.get(path) ?? 0) < (before.get(path) ?? 0) + times);
      await expect.poll(missing).toEqual([]);
    },
  };
  return target;
}
