/** Stands between an agent and the API server, to force a relist and to see when the Lease is renewed. */
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import type { IncomingMessage, ServerResponse } from "node:http";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { makeCertificate } from "../../test/support/certificates.js";
import { newFolder } from "./agent.js";
import { Client } from "./http.js";
import { readKubeconfig } from "./workload.js";

const everyCheckEdited = (page: string) =>
  page.replaceAll("team:web", "team:new").replace(/("uid":"[^"]+","resourceVersion":")/g, "$10");

export default async function startProxy() {
  const { config, server: upstream, token } = readKubeconfig();
  const client = new Client(upstream, token);
  const renewals: number[] = [];
  let watch: ServerResponse | undefined;
  let rewrite = (page: string) => page;
  let watches = 0;

  async function forward(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method = "", url = "" } = request;
    if (method === "PUT" && url.includes("/leases/")) renewals.push(performance.now());
    const { accept, "content-type": type = "application/json" } = request.headers;
    const reply = await client.open(method, url, await text(request), { accept, "content-type": type });
    response.writeHead(reply.statusCode!, { "content-type": "application/json" }).flushHeaders();
    if (url.startsWith("/api/v1/services?")) {
      if (!url.includes("watch=1")) return void response.end(rewrite(await text(reply)));
      watch = response;
      watches++;
    }
    await pipeline(reply, response);
  }

  const { cert, key } = await makeCertificate();
  const server = createServer({ cert, key, keepAliveTimeout: 0 }, (request, response) => {
    forward(request, response).catch(() => response.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
  config.clusters[0].cluster = { server: url, "certificate-authority-data": btoa(cert) };
  const kubeconfig = join(newFolder(), "kubeconfig");
  writeFileSync(kubeconfig, JSON.stringify(config));

  return {
    kubeconfig: () => kubeconfig,
    /** When each renewal arrived. */
    renewals: () => renewals,
    /** How many watches of Services have begun. One follows each list. */
    watches: () => watches,
    /** Ends the watch of Services as an API server does that has dropped its history. */
    expireWatch(editEveryCheck: boolean): void {
      if (editEveryCheck) rewrite = everyCheckEdited;
      watch!.write(
        `${JSON.stringify({ type: "ERROR", object: { code: 410, message: "too old resource version" } })}\n`,
      );
    },
  };
}
