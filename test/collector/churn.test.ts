import { once } from "node:events";
import { createServer } from "node:net";
import { expect, test } from "vitest";
import { builtinChecks } from "../../src/checks/builtin.js";
import { CheckCatalog } from "../../src/collector/catalog.js";
import { listen } from "../checks/support.js";
import { effort } from "../support/effort.js";
import { checkOf, startCollector } from "./support.js";

const handles = () => process.getActiveResourcesInfo().filter((kind) => kind === "TCPSocketWrap").length;

test("withdrawn checks leave no socket, whether they kept a connection or were still waiting on one", async () => {
  const server = createServer((socket) =>
    socket.on("data", (request) => {
      server.emit("asked");
      if (!request.includes("/silent")) socket.write("HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n");
    }),
  );
  const { url, open, connections } = await listen(server);
  const { collector } = startCollector({ catalog: new CheckCatalog({ builtins: builtinChecks() }) });
  const before = handles();
  const answered = effort(100, 500);
  for (let index = 0; index < answered + 100; index++) {
    const target = index >= answered && index % 2 === 0 ? { url: `${url}/silent`, read_timeout: 0.5 } : { url };
    const check = checkOf("http_check", { name: `c${index}`, persist_connections: true, ...target });
    collector.start(check);
    await once(server, "asked");
    if (index < answered && index % 2 === 1) await collector.drain();
    collector.stop(check.digest);
  }
  expect(connections()).toBe(answered + 100);
  await expect.poll(() => [open.size, handles()]).toEqual([0, before]);
});
