import { X509Certificate } from "node:crypto";
import { onTestFinished } from "vitest";
import { selfSigned } from "../../src/agent/self-signed.js";
import { type Logger, silentLogger } from "../../src/runtime/logger.js";
import type { LeaderAddress } from "../../src/state/leadership.js";
import { ApiClient } from "../../src/transport/client.js";
import { Forwarder } from "../../src/transport/forwarder.js";
import { createHandler } from "../../src/transport/handler.js";
import { RequestStats } from "../../src/transport/request-stats.js";
import { json, type Route } from "../../src/transport/route.js";
import { ApiServer } from "../../src/transport/server.js";
import type { Upstream } from "../../src/transport/upstream.js";

export const tokens = { runner: "r".repeat(32), admin: "a".repeat(32) };
export const [pair, otherPair] = [await selfSigned(["muster.test"]), await selfSigned(["muster.test"])];

export const route = (handle: Route["handle"], rest: Partial<Route> = {}): Route => ({
  name: "it",
  method: "POST",
  path: "/it/:id",
  access: "runner",
  handle,
  ...rest,
});
export const echo = route(({ params, query, body }) => json({ id: params.id, q: query.get("q"), body }));

export async function serve(
  routes: Route[],
  {
    leader,
    log = silentLogger,
    upstream,
    ...timeouts
  }: {
    leader?: () => LeaderAddress | undefined;
    log?: Logger;
    upstream?: Upstream;
    headersTimeoutMs?: number;
    idleMs?: number;
  } = {},
) {
  const server = new ApiServer({ tls: { ...pair, allowLegacy: false }, upstream, ...timeouts });
  const forwarder = new Forwarder(log);
  const stats = new RequestStats();
  server.serve(
    createHandler({
      routes,
      tokens,
      stats,
      upstream,
      log: silentLogger,
      replica: leader && { forwarder, leader },
    }),
  );
  const port = await server.listen({ port: 0, host: "127.0.0.1" });
  onTestFinished(async () => {
    forwarder.follow(undefined);
    await server.close();
  });
  const url = `https://127.0.0.1:${port}`;
  const client = (token: string, ca = pair.cert) => new ApiClient({ url: () => url, token: () => token, ca: () => ca });
  const address = { url, fingerprint: new X509Certificate(pair.cert).fingerprint256 };
  return { server, port, url, client, runner: client(tokens.runner), address, forwarder, stats };
}
