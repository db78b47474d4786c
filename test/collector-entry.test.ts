import { createSocket } from "node:dgram";
import { once } from "node:events";
import { chmodSync, existsSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { buffer } from "node:stream/consumers";
import { describe, expect, it, onTestFinished } from "vitest";
import { builtinsOf } from "../src/agent/builtins.js";
import {
  AgentCheck,
  builtinChecks,
  CheckCatalog,
  Collector,
  dogStatsDOutput,
  jsonLinesOutput,
  otlpOutput,
  type PushOutput,
} from "../src/collector-entry.js";
import { createConfig } from "../src/index.js";
import { instanceFor, listen } from "./checks/support.js";
import { testContext } from "./support/context.js";
import { tempFolder } from "./support/folders.js";

describe("builtinChecks", () => {
  it("has every check that the command has", () => {
    expect(Object.keys(builtinChecks())).toEqual(Object.keys(builtinsOf(testContext())));
    expect(Object.keys(builtinChecks())).toEqual(expect.arrayContaining(["nagios", "nrpe"]));
  });

  it.each([
    ["the operator", "", false, true],
    ["a tenant", "shop", false, false],
    ["a tenant who is allowed to", "shop", true, true],
  ])("runs a plugin, or not, for %s", async (_who, tenant, allowTenants, runs) => {
    const folder = tempFolder({ check_it: '#!/bin/sh\necho OK | /usr/bin/tee "$1"\n' });
    chmodSync(join(folder, "check_it"), 0o755);
    const { nagios } = builtinChecks({ plugins: { folders: [folder], ...(allowTenants && { allowTenants }) } });
    const instance = await instanceFor(tenant, nagios!, { command: ["check_it", join(folder, "ran")] });
    const { error } = await instance.run();
    expect(existsSync(join(folder, "ran"))).toBe(runs);
    expect(error).toEqual(runs ? undefined : expect.stringContaining("plugins.allowTenants"));
  });
});

describe("an output that pushes", () => {
  class Queue extends AgentCheck {
    check() {
      this.gauge("queue.depth", 7);
    }
  }

  function collectInto(output: PushOutput) {
    const collector = new Collector({ catalog: new CheckCatalog({ builtins: { queue: Queue } }), outputs: [output] });
    const abort = new AbortController();
    const ended = Promise.all([collector.run(abort.signal), output.run(abort.signal)]);
    onTestFinished(async () => {
      abort.abort();
      await ended;
    });
    collector.scheduler.schedule([createConfig({ name: "queue", instances: [{}] })]);
  }

  it("sends JSON lines", async () => {
    const stream = new PassThrough();
    collectInto(jsonLinesOutput({ to: stream }));
    expect(String(await once(stream, "data"))).toContain('"queue.depth"');
  });

  it("sends DogStatsD", async () => {
    const socket = createSocket("udp4").bind(0, "127.0.0.1");
    onTestFinished(() => void socket.close());
    await once(socket, "listening");
    collectInto(dogStatsDOutput({ host: "127.0.0.1", port: socket.address().port }));
    expect(String((await once(socket, "message"))[0])).toContain("queue.depth:7|g");
  });

  it("sends OTLP", async () => {
    const server = createServer();
    const { port } = await listen(server);
    const endpoint = `http://127.0.0.1:${port}`;
    collectInto(otlpOutput({ endpoint, headers: { "x-key": "k" }, protocol: "http/json", compression: "none" }));
    const [request, response] = await once(server, "request");
    expect([request.url, request.headers["x-key"]]).toEqual(["/v1/metrics", "k"]);
    expect(String(await buffer(request))).toContain('"queue.depth"');
    response.end("{}");
  });
});
