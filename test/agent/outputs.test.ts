import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { describe, expect, it, onTestFinished } from "vitest";
import { createOutputs } from "../../src/agent/outputs.js";
import { checkOf, gauge, report, start } from "../outputs/support.js";
import { startSecrets } from "../secrets/support.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";

describe("createOutputs", () => {
  it("puts the lists and the hook in front of every output", async () => {
    const folder = tempFolder({ "hook.mjs": "export default ({ name }) => ({ name: 'shop.' + name });" });
    const context = testContext({
      "outputs.deny": ["noise.*"],
      "outputs.relabel_module": join(folder, "hook.mjs"),
      "outputs.json_lines.path": join(folder, "-"),
    });
    const stdout = new PassThrough();
    const outputs = createOutputs({ ...context, system: { ...context.system, stdout } });
    const stop = start(outputs);
    outputs.outputs[0]?.write(checkOf(), report([gauge("orders", 1), gauge("noise.level", 2)]));
    await stop();
    expect(JSON.parse(stdout.read())).toMatchObject({ name: "shop.orders" });
    const metrics = [...(await outputs.renderMetrics())].join("");
    expect(metrics).toContain('muster_output_sent_total{output="json_lines"} 1\n');
    expect(metrics).toContain("shop_orders 1\n");
    expect(metrics).not.toContain("noise");
  });

  it("resolves handles in the OTLP endpoint and headers", async () => {
    const seen: unknown[] = [];
    const server = createServer((request, response) => {
      seen.push([request.url, request.headers.authorization]);
      response.end();
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void server.close());
    const key = `ENC[file@${tempFolder({ key: "hunter2\n" })}/key]`;
    const settings = {
      "outputs.otlp.endpoint": `http://127.0.0.1:${(server.address() as AddressInfo).port}/?key=${key}`,
      "outputs.otlp.headers": { Authorization: `Bearer ${key}` },
    };
    const outputs = createOutputs(testContext(settings), startSecrets().access);
    start(outputs);
    outputs.outputs[0]?.write(checkOf(), report([gauge("m", 1)]));
    await expect.poll(() => seen).toEqual([["/v1/metrics?key=hunter2", "Bearer hunter2"]]);
  });

  it.each([
    [{ "outputs.otlp.endpoint": "collector:4318" }, /outputs.otlp.endpoint is not an HTTP URL/],
    [{ "outputs.otlp.endpoint": "http://127.0.0.1", "outputs.otlp.headers": { "a b": "c" } }, /no header name/],
    [{ "outputs.dogstatsd.host": "localhost:8125" }, /a name or an address alone/],
  ])("refuses %j", (settings, message) => {
    expect(() => createOutputs(testContext(settings))).toThrow(message);
  });

  it.each([
    ["none.mjs", /cannot load .*none.mjs: Cannot find module/],
    ["named.mjs", /no default export that is a function/],
    ["waits.mjs", /remove its top-level await/],
  ])("refuses the relabel module %s", (name, message) => {
    const folder = tempFolder({ "named.mjs": "export const a = 1;", "waits.mjs": "await 1; export default () => {};" });
    expect(() => createOutputs(testContext({ "outputs.relabel_module": join(folder, name) }))).toThrow(message);
  });
});
