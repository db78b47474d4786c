import { once } from "node:events";
import { renameSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { tempFolder, writeFiles } from "../../support/folders.js";
import { runCommand } from "../../support/muster.js";
import { discoverIn } from "./discover.js";

const template = (labels = "__address__") => ({
  "conf.d/probe.yaml": JSON.stringify({
    selector: { kind: "Target", labels },
    instances: [{ url: "%%url%%", at: "%%host%% %%port%%" }],
  }),
});
const list = (targets: unknown[], labels = {}) => JSON.stringify([{ targets, labels }]);
const fromFiles = (files: Record<string, string | Uint8Array>, labels?: string) =>
  discoverIn({ "muster.yaml": "file_sd: {paths: [sd/*]}", ...template(labels), ...files });

describe("files of targets", () => {
  it("give a dispatched check for each target that the selector picks, with its labels as tags", async () => {
    const { checks, autoConfig, problems } = await fromFiles(
      {
        "sd/a.json": list(["db1:9100", "[fd00::7]:9100"], { env: "prod", __meta_rack: "r1", empty: "" }),
        "sd/b.yml": "- targets: [db2:9100]\n  labels: {env: dev}",
        "sd/notes.txt": "not a list",
      },
      "env=prod,__meta_rack=r1,__meta_filepath",
    );
    expect(checks().map(({ serviceId, instance }) => [serviceId, instance])).toEqual([
      [
        "file_sd://[fd00::7]:9100",
        { url: "http://[fd00::7]:9100/metrics", at: expect.any(String), tags: ["env:prod", "instance:[fd00::7]:9100"] },
      ],
      [
        "file_sd://db1:9100",
        { url: "http://db1:9100/metrics", at: "db1 9100", tags: ["env:prod", "instance:db1:9100"] },
      ],
    ]);
    expect(autoConfig.getLoadedConfigs().map(({ clusterCheck }) => clusterCheck)).toEqual([true, true]);
    expect(problems()).toEqual([]);
  });

  it.each([
    ["web", {}, "http://web/metrics", "web 80"],
    ["web:443", {}, "http://web:443/metrics", "web 443"],
    ["web", { __scheme__: "https", __metrics_path__: "/m", __param_x: "a&b" }, "https://web/m?x=a%26b", "web 443"],
    [
      "https://shop.example.com/cart",
      { __metrics_path__: "/probe" },
      "https://shop.example.com/cart",
      "shop.example.com 443",
    ],
  ])("give %s with %j the URL %s", async (address, labels, url, at) => {
    const { checks } = await fromFiles({ "sd/a.json": list([address], labels) });
    expect(checks().map(({ instance }) => instance)).toMatchObject([{ url, at }]);
  });

  it("keep labels as they were written, but for spaces around them", async () => {
    const { values } = await fromFiles({
      "sd/a.yaml": "- {targets: [a], labels: {on: off, v: 1.10, n: 007, x: ' y '}}",
    });
    expect(values("tags")).toEqual([["instance:a", "n:007", "on:off", "v:1.10", "x:y"]]);
  });

  it("tell apart targets of one address, and count equal ones once", async () => {
    const { checks } = await fromFiles({
      "sd/a.json": list(["x:1", "x:1"], { job: "a|b" }),
      "sd/b.json": list(["x:1"], { job: "a|b" }),
      "sd/c.json": list(["x:1"], { job: "a|b", __param_module: "icmp" }),
      "sd/d.json": list(["x:1"]),
    });
    const ids = checks().map(({ serviceId }) => serviceId);
    expect(ids.sort()).toEqual(["file_sd://x:1", "file_sd://x:1/a%7Cb", "file_sd://x:1/a%7Cb#2"]);
  });

  it("are followed: an edit touches only its targets, and a check keeps its identity", async () => {
    const { folder, checks, calls, values } = await fromFiles({
      "sd/a.json": list(["a", "b"]),
      "sd/c.json": list(["c"]),
    });
    const identity = checks()[2]!.identity;
    calls.length = 0;
    writeFiles(folder, { "sd/c.json": list(["c"], { team: "db" }) });
    await expect.poll(() => calls).toEqual(["-file_sd://c", "+file_sd://c"]);
    expect(checks()[2]!.identity).toBe(identity);
    rmSync(join(folder, "sd/a.json"));
    await expect.poll(() => values("at")).toEqual(["c 80"]);
    writeFiles(folder, { "sd/c.json": "[]" });
    await expect.poll(() => values("at")).toEqual([]);
  });

  it("keep their targets while a file is broken or the folder is gone", async () => {
    const { folder, problems, values } = await fromFiles({ "sd/a.json": list(["a"]) });
    writeFiles(folder, { "sd/a.json": '[{"targets": ["a"' });
    await expect.poll(problems).toEqual([expect.stringContaining("The last good version stays in use")]);
    renameSync(join(folder, "sd"), join(folder, "away"));
    await expect.poll(problems).toContainEqual(expect.stringContaining("It does not exist"));
    expect(values("at")).toEqual(["a 80"]);
    writeFiles(folder, { "sd/a.json": list(["b"]) });
    await expect.poll(() => values("at")).toEqual(["b 80"]);
    expect(problems()).toEqual([]);
  });

  it.each([
    ["", "It is empty"],
    ["targets: [a]", "at line 1, write a list, as in"],
    ["- a:1", "at line 1, write a map with targets and labels"],
    ["- targets: [a]\n- target: [b]", "at line 2, write a map with targets and labels, and no other keys"],
    ["- targets: a", "at line 1, write a list of addresses"],
    ["- targets: [a]\n  labels: [env]", "at line 2, write a map from name to value"],
  ])("refuse %j", async (text, message) => {
    const { problems, values } = await fromFiles({ "sd/a.yaml": text, "sd/b.json": list(["b"]) });
    expect(problems()).toEqual([expect.stringContaining(message)]);
    expect(values("at")).toEqual(["b 80"]);
  });

  it.each(["a b", "-x", "a:1/path", "a:99999", "fd00::7", "ENC[file@/etc/key]", "http://u:hunter2@a/", ""])(
    "leave out the target %j, and keep the others",
    async (address) => {
      const { problems, values } = await fromFiles({ "sd/a.json": list(["b", address]) });
      expect(problems()).toEqual([expect.stringMatching(/^The target at line 1 is not an address\. [^2]*$/)]);
      expect(values("at")).toEqual(["b 80"]);
    },
  );

  it("cannot put a secret's handle into a check", async () => {
    const handle = "ENC[file@/etc/key]";
    const { checks } = await fromFiles({
      "sd/a.json": list(["a"], { note: handle }),
      "sd/b.json": list(["b"], { __metrics_path__: `/${handle}` }),
    });
    expect(checks().map(({ instance }) => instance.tags)).toEqual([["instance:a"]]);
  });

  it("are read by validate, from a file, a folder or a pattern", async () => {
    const cwd = tempFolder({
      "muster.yaml": "file_sd: {paths: [one.json, folder, some/web-*.yml, some/none*.yml]}",
      "conf.d/tcp_check.yaml": "selector: {kind: Target}\ninstances: [{name: t, host: '%%host%%', port: '%%port%%'}]",
      "one.json": list(["a:1"]),
      "folder/b.json": list(["b:1"]),
      "some/web-1.yml": list(["c:1"]),
      "some/db-1.yml": list(["d:1"]),
    });
    const { configs, problems } = JSON.parse((await runCommand(["validate", "--json"], { cwd })).stdout);
    expect(configs.map(({ service }) => service)).toEqual(["file_sd://a:1", "file_sd://b:1", "file_sd://c:1"]);
    expect(problems).toMatchObject([{ severity: "warning", source: expect.stringContaining("none*.yml") }]);
  });
});

describe("a URL that lists targets", () => {
  async function startInventory() {
    const inventory = { status: 200, body: list(["a:1"]), headers: {} as Record<string, unknown>, url: "" };
    const server = createServer((request, response) => {
      inventory.headers = request.headers;
      response.writeHead(inventory.status).end(inventory.body);
    }).listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(() => void server.close());
    return Object.assign(inventory, { url: `http://127.0.0.1:${server.address().port}/targets?key=hunter2` });
  }
  const fromUrls = (http_sd: object, labels?: string) =>
    discoverIn({ "muster.yaml": JSON.stringify({ http_sd }), ...template(labels) });

  it("is polled with its own headers, and keeps its targets through a failure", async () => {
    const [netbox, other] = [await startInventory(), await startInventory()];
    const token = join(tempFolder({ token: "t0ken" }), "token");
    const headers = { Authorization: `Token ENC[file@${token}]` };
    const { values, problems, checks } = await fromUrls(
      { netbox: { url: netbox.url, refresh_interval: 1, headers }, other: { url: other.url } },
      "__meta_http_sd=netbox",
    );
    expect(checks().map(({ serviceId }) => serviceId)).toEqual(["http_sd://netbox/a:1"]);
    expect(netbox.headers).toMatchObject({
      authorization: "Token t0ken",
      "x-prometheus-refresh-interval-seconds": "1",
    });
    expect(other.headers).not.toHaveProperty("authorization");

    netbox.status = 503;
    await expect.poll(problems).toEqual([expect.stringContaining("HTTP 503")]);
    expect(values("at")).toEqual(["a 1"]);
    Object.assign(netbox, { status: 200, body: list(["b:2"]) });
    await expect.poll(() => values("at")).toEqual(["b 2"]);
    expect(problems()).toEqual([]);
  });

  it.each(
    [
      [200, "<html>Sign in</html>", "The reply is not JSON. Check that http_sd.a.url names the API"],
      [200, '{"results": []}', "at the top level, write a list"],
      [200, " ".repeat(33 * 2 ** 20), "over the limit of 32 MiB"],
      [403, "hunter2 is wrong", "HTTP 403. Check the credentials in the settings of http_sd.a"],
      [302, "", "write the final address in http_sd.a.url"],
    ].map(([status, body, message]) => ({ status, body, message })),
  )("says $message", async ({ message, ...reply }) => {
    const inventory = Object.assign(await startInventory(), reply);
    const { problems } = await fromUrls({ a: { url: inventory.url } });
    expect(problems()).toEqual([expect.stringContaining(message as string)]);
    expect(problems()[0]).not.toContain("hunter2");
  });

  it.each([
    [[{ url: "http://a" }], "write a map from a name to its url"],
    [{ a: { url: "inventory:80" } }, "http_sd.a.url is not an HTTP URL"],
    [{ a: { url: "http://a", refresh_interval: "soon" } }, "write seconds or a duration"],
    [{ a: { url: "http://a", header: {} } }, "write url, and no other keys"],
    [{ a: { url: "http://a", cert_file: "c" } }, "Set both http_sd.a.cert_file and http_sd.a.key_file"],
  ])("refuses the setting %j", (written, message) => expect(fromUrls(written)).rejects.toThrow(message));
});
