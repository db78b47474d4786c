import { spawnSync } from "node:child_process";
import { chmodSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { strFromU8, unzipSync } from "fflate";
import { afterEach, describe, expect, it } from "vitest";
import { parseYaml } from "../../src/integration/yaml.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { cleanEnv, killAll, musterMain, runCommand, runMuster, startAgent } from "../support/muster.js";

afterEach(killAll);

const service = (key: string, port: string) =>
  JSON.stringify({
    apiVersion: "v1",
    kind: "Service",
    metadata: {
      name: "cart",
      namespace: "shop",
      annotations: {
        [`ad.datadoghq.com/${key}`]: JSON.stringify({
          tcp_check: { instances: [{ name: "cart", host: "%%host%%", port }] },
        }),
      },
    },
    spec: { clusterIP: "127.0.0.1", ports: [{ name: "web", port: 8080 }] },
  });

describe("muster explain", () => {
  it("leads from two typos in an annotation to a running check", async () => {
    const root = tempFolder({ "m/cart.json": service("service.chekcs", "%%port_wbe%%") });
    const agent = await startAgent(join(root, "state"), ["--manifests", join(root, "m"), "--runners", "1"]);
    const story = async () => (await agent.cli("explain", "shop/cart")).stdout;
    await expect.poll(story).toMatch(/service\.chekcs.*service\.checks/);
    writeFiles(root, { "m/cart.json": service("service.checks", "%%port_wbe%%") });
    await expect.poll(story).toMatch(/Not running: .*%%port_wbe%%.*web/);
    expect((await agent.cli("configcheck")).stdout).toMatch(
      /1 unresolved template[\s\S]*1 problem =====\nerror: .*shop\/cart/,
    );

    const { port } = new URL(agent.url);
    writeFiles(root, { "m/cart.json": service("service.checks", "%%port_web%%").replace("8080", port) });
    await expect
      .poll(story)
      .toMatch(
        new RegExp(
          `Found kube_service://shop/cart[^]*%%port_web%% is ${port}[^]*runs on local-1, placed .*\n.*no pool.*\n +Last result: OK`,
        ),
      );
    expect(await agent.cli("explain", "shop/crat")).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('Did you mean "shop/cart"?'),
    });
  });
});

describe("muster validate", () => {
  const validate = async (files: Record<string, string>, ...args: string[]) => {
    const run = files.stdin === undefined ? runCommand : runMuster;
    const { code, stdout } = await run(["validate", "--json", "--state-dir", "state", ...args], {
      cwd: tempFolder(files),
      input: files.stdin,
    });
    return { code, ...JSON.parse(stdout) };
  };

  it("gives one config for each instance, from files and standard input", async () => {
    const files = {
      "conf.d/postgres.yaml": "cluster_check: true\ninstances: [{host: a}, {host: b}]",
      stdin: service("service.checks", "%%port%%"),
    };
    const onFile = {
      check: "postgres",
      source: expect.stringMatching(/^file:.*postgres.yaml$/),
      service: "",
      node: "",
      init_config: {},
    };
    expect(await validate(files, "--manifests", "-")).toEqual({
      code: 0,
      problems: [],
      configs: [
        { ...onFile, instance: { host: "a" } },
        { ...onFile, instance: { host: "b" } },
        expect.objectContaining({
          service: "kube_service://shop/cart",
          instance: expect.objectContaining({ port: 8080 }),
        }),
      ],
    });
  });

  it.each([
    ["http_check", "{name: a}", 1, "error", /Instance "a" of http_check: .*"url"/],
    ["http_check", "{name: a, url: 'http://a', auth_type: kerberos}", 0, "warning", /auth_type/],
    ["http_check", "{name: a, url: 'http://a', timeuot: 1}", 0, "warning", /Did you mean "timeout"/],
    ["htp_check", "{}", 0, "warning", /Did you mean "http_check"/],
  ])("holds %s %s against the schemas", async (name, instance, code, severity, message) => {
    const result = await validate({ [`conf.d/${name}.yaml`]: `cluster_check: true\ninstances: [${instance}]` });
    expect(result).toMatchObject({
      code,
      configs: [{ check: name }],
      problems: [{ severity, message: expect.stringMatching(message) }],
    });
  });

  it("ends with an error when a folder cannot be read", async () => {
    expect(await validate({ "conf.d": "a file", "hosts.d": "a file" })).toMatchObject({
      code: 1,
      problems: [{ severity: "error" }, { severity: "error" }],
    });
  });
});

describe("muster flare", () => {
  it("holds the state and no secret, and is still written when the agent is down", async () => {
    const instance = "{host: db1, password: hunter2, dsn: 'pg://u:hunter2@db1', pin: hunter2}";
    const root = tempFolder({ "conf.d/postgres.yaml": `cluster_check: true\ninstances: [${instance}]` });
    const env = {
      MUSTER_SCRUBBER_ADDITIONAL_KEYS: "pin",
      MUSTER_REACTIONS: '[{"type":"webhook","url":"http://127.0.0.1:9/hunter2"}]',
    };
    const agent = await startAgent(join(root, "state"), ["--confd", join(root, "conf.d")], { env });
    await expect.poll(async () => (await agent.get("/muster/v1/status")).phase).toBe("leading");
    const flare = async () => {
      expect((await agent.cli("flare", "-o", join(root, "flare.zip"))).code).toBe(0);
      return Object.fromEntries(
        Object.entries(unzipSync(readFileSync(join(root, "flare.zip")))).map(([name, bytes]) => [
          name.split("/")[1],
          strFromU8(bytes),
        ]),
      );
    };
    const files = await flare();
    expect(files).toMatchObject({
      "clusterchecks.txt": expect.stringContaining("host: db1"),
      "log.jsonl": expect.stringContaining("is listening"),
    });
    for (const secret of ["hunter2", agent.adminToken, agent.runnerToken, "Not available"])
      expect(JSON.stringify(files)).not.toContain(secret);
    await agent.stop();
    expect((await flare())["status.txt"]).toContain("not running");
  });

  it("goes to standard output alone with -o -", () => {
    const cwd = tempFolder();
    const args = [musterMain, "flare", "-o", "-", "--state-dir", join(cwd, "state")];
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, env: cleanEnv() });
    expect([status, readdirSync(cwd)]).toEqual([0, []]);
    expect(strFromU8(unzipSync(stdout)["muster-flare/versions.txt"])).toContain(process.version);
    expect([stdout.subarray(0, 2).toString(), stdout.includes("Wrote")]).toEqual(["PK", false]);
    expect(stderr.toString()).toContain("Wrote the flare to standard output");
  });
});

it("refuses an option before a subcommand that does not take it, and accepts one that it does", async () => {
  const state = ["--state-dir", tempFolder()];
  expect(await runMuster(["clusterchecks", "--check", "redisdb", "rebalance", ...state])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("'rebalance' does not take the option '--check'"),
  });
  expect((await runMuster(["clusterchecks", ...state, "rebalance"])).stderr).toContain("not running");
  expect((await runMuster(["clusterchecks", "-n", "rebalance", ...state])).stderr).toContain("not running");
});

describe("trying a check", () => {
  it("runs it once, within the limits of an annotation and the operator's named commands", async () => {
    const root = tempFolder({
      "plugins/check_echo": "#!/bin/sh\nprintf '[%s]' \"$@\"\n",
      "muster.yaml": "nagios: {plugin_dirs: [plugins]}\ntry_commands_path: commands.yaml",
      "commands.yaml": `echo:\n  command: [check_echo, "{path}", "{n}%"]\n  parameters: {path: {type: string, pattern: "[^;]*"}, n: {type: integer, max: 99, default: 5}}`,
    });
    chmodSync(join(root, "plugins/check_echo"), 0o755);
    const agent = await startAgent(join(root, "state"), ["--runners", "2"], { cwd: root });
    await expect.poll(async () => await agent.get("/muster/v1/status")).toMatchObject({ phase: "leading", runners: 2 });
    const trial = (check: string, instance: object, runner = "local-2") =>
      agent.admin.call("POST", "/muster/v1/try", { body: JSON.stringify({ check, instance, runner }) });

    const instance = { name: "it", host: "127.0.0.1", port: Number(new URL(agent.url).port) };
    const result = JSON.parse((await trial("tcp_check", instance)).body);
    expect(result).toMatchObject({
      runner: "local-2",
      status: 0,
      report: { metrics: [{ name: "network.tcp.can_connect", value: 1 }] },
    });
    expect(parseYaml(result.yaml)).toEqual({ cluster_check: true, instances: [instance] });
    expect(JSON.parse(Object.values(parseYaml(result.annotation)!)[0])).toEqual({
      tcp_check: { instances: [instance] },
    });
    expect(await agent.metrics()).not.toContain("network_tcp_can_connect");
    expect(JSON.parse((await trial("command:echo", { path: "a $(b)" })).body)).toMatchObject({
      status: 0,
      message: "[a $(b)][5%]",
    });

    const page = { name: "it", url: agent.url };
    for (const [check, given, reason] of [
      ["nagios", { command: ["check_echo"] }, "annotations.allowed_commands"],
      ["http_check", { ...page, tls_cert: join(root, "muster.yaml") }, "annotations.allowed_paths"],
      ["http_check", { ...page, password: `ENC[file@${root}/muster.yaml]` }, "annotations.allowed_secrets"],
      ["http_check", { ...page, password: "%%env_HOME%%" }, "%%env_HOME%%"],
      ["http_check", { name: "it" }, '"url"'],
      ["command:echo", { path: "--flag" }, 'start with "-"'],
      ["command:echo", { path: "a;b" }, "must match"],
      ["command:echo", { path: "a", n: 100 }, "99"],
      ["command:echo", { path: "a", other: 1 }, "other"],
    ] as const) {
      expect(await trial(check, given)).toEqual({ status: 400, body: expect.stringContaining(reason) });
    }
    expect((await trial("tcp_check", instance, "nobody")).status).toBe(400);
  });
});
