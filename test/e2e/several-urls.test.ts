import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { createServer as createHttpsServer } from "node:https";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { afterEach, expect, it, onTestFinished } from "vitest";
import { makeCertificate } from "../support/certificates.js";
import { tempFolder } from "../support/folders.js";
import { killAll, runCommand, startAgent, startRunner } from "../support/muster.js";
import { freePort } from "../support/peers.js";

afterEach(killAll);

async function urlOf(server: Server) {
  const sockets: Socket[] = [];
  await once(server.on("connection", (socket) => sockets.push(socket)).listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

const closedUrl = async () => `https://127.0.0.1:${await freePort()}`;
const flags = (...urls: string[]) => urls.flatMap((url) => ["--url", url]);

it("a runner and a command pass over cluster agents that are down", async () => {
  const agent = await startAgent(tempFolder());
  const [closed, silent] = [await closedUrl(), await urlOf(createServer())];
  await startRunner(agent.stateDir, "far", flags(closed, agent.url, await closedUrl()));
  const listed = async () => (await agent.cli("clusterchecks", ...flags(silent, closed, agent.url))).stdout;
  await expect.poll(listed).toContain("far");
});

it("a command says why each of them failed", async () => {
  const urls = [await closedUrl(), await closedUrl()];
  const cwd = tempFolder({ "muster.yaml": JSON.stringify({ cluster_agent: { url: urls, admin_token: "t" } }) });
  const { code, stderr } = await runCommand(["revoke", "--state-dir", cwd], { cwd });
  expect(code).toBe(1);
  for (const url of urls) expect(stderr).toContain(`Muster is not running at ${url}`);
});

it.each([
  ["goes on to another replica when one has no leader", (to: ServerResponse) => to.writeHead(503).end(), ["a", "b"]],
  ["sends no change twice when a reply is lost", (to: ServerResponse) => to.destroy(), ["a"]],
])("a command %s", async (_what, fail, expected) => {
  const tls = await makeCertificate();
  const changed: string[] = [];
  const replica = (name: string) =>
    createHttpsServer(tls, ({ method }, response) => {
      if (method !== "GET" && changed.push(name) === 1) fail(response);
      // The second answers no probe until the first has been chosen.
      else if (name === "a" || changed.length > 0) response.end("{}");
    });
  const folder = tempFolder({ "tls.crt": tls.cert, admin_token: "t" });
  const urls = flags(await urlOf(replica("b")), await urlOf(replica("a")));
  const { code } = await runCommand(["revoke", "--state-dir", folder, ...urls]);
  expect([changed, code]).toEqual([expected, 2 - expected.length]);
});
