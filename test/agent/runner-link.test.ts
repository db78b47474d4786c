import { expect, it, onTestFinished } from "vitest";
import { createRunnerLink } from "../../src/agent/runner-link.js";
import { notReady } from "../../src/api/routes/runner.js";
import type { CheckHost } from "../../src/collector/host.js";
import { pollPath } from "../../src/runner/protocol.js";
import { text } from "../../src/transport/route.js";
import { route, serve } from "../api/serve.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";

const page = (status: number, title: string) =>
  text(`<html>\r\n<head><title>${title}</title></head>\r\n<body>nginx</body></html>`, status);

it.each([
  ['(502): a proxy answered "502 Bad Gateway". Check', page(502, "502 Bad Gateway")],
  ["(502): a proxy answered. Check", text("", 502)],
  ['(503): a proxy answered "no available server"', text("no available server", 503)],
  ['(504): a proxy answered "Gateway Timeout"', text("Gateway Timeout", 504)],
  ['(403): a proxy answered "403 Forbidden"', page(403, "403 Forbidden")],
  ['(404): a proxy answered "404 Not Found"', page(404, "404 Not Found")],
  ["A proxy refused a poll as too large", page(413, "413 Request Entity Too Large")],
  ["does not lead to a Muster cluster agent", page(200, "Sign in")],
  ["The cluster agent answered 408", text("", 408)],
  ["The cluster agent answered 431", text("", 431)],
  ["No leader is dispatching", notReady],
  ["refuses this runner's token", text("invalid session token", 403)],
])("a runner tells a proxy's answers from a cluster agent's: %s", async (reason, reply) => {
  const { runner: client } = await serve([route(() => reply, { path: pollPath })]);
  const host = { attach() {}, wake() {} } as unknown as CheckHost;
  const link = createRunnerLink(testContext({ state_dir: tempFolder() }), { id: "a", client, host });
  const stop = new AbortController();
  const running = link.run(stop.signal);
  onTestFinished(() => {
    stop.abort();
    return running;
  });
  await expect.poll(() => link.status().reason).toContain(reason);
});
