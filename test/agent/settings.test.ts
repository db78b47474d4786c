import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { configurationPage, withSettingTables } from "../../scripts/settings-table.js";
import { findAgentUrls } from "../../src/agent/connection.js";
import { hostsOf } from "../../src/agent/listening.js";
import { loadSettings } from "../../src/agent/settings/load.js";
import { shownSettings } from "../../src/agent/settings/shown.js";
import { settingTable } from "../../src/agent/settings/table.js";
import { variableSuffix } from "../../src/agent/settings/variables.js";
import { readReactions } from "../../src/alerting/reactions/spec.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";

const fileOf = (content: string | Uint8Array) => join(tempFolder({ "muster.yaml": content }), "muster.yaml");
const load = (
  env: Record<string, string> = {},
  file?: string,
  flags: { key: string; flag: string; value: unknown }[] = [],
) => loadSettings({ env, file, flags });

describe("settings", () => {
  it("rank a flag over MUSTER_*, over DD_*, over the file", async () => {
    const file = fileOf("cluster_name: file");
    const name = async (...args: Parameters<typeof load>) => (await load(...args)).settings.cluster_name;
    const both = { DD_CLUSTER_NAME: "dd", MUSTER_CLUSTER_NAME: "muster" };
    expect(await name({ DD_CLUSTER_NAME: "" }, file)).toBe("file");
    expect(await name({ DD_CLUSTER_NAME: "dd" }, file)).toBe("dd");
    expect(await name(both, file)).toBe("muster");
    expect(await name(both, file, [{ key: "cluster_name", flag: "--name", value: "flag" }])).toBe("flag");
  });

  it("each have a variable of their own", () => {
    const keys = Object.keys(settingTable);
    expect(new Set(keys.map(variableSuffix)).size).toBe(keys.length);
  });

  it.each([
    ["DD_TAGS", " a:1  b:2,c ", "tags", ["a:1", "b:2,c"]],
    ["DD_TAGS", '["a b", "c"]', "tags", ["a b", "c"]],
    ["DD_LEADER_ELECTION", "False", "leader_election", false],
    ["DD_CLUSTER_CHECKS_REBALANCE_PERIOD", "1h30m", "cluster_checks.rebalance_period", 5_400_000],
    ["DD_LEADER_LEASE_DURATION", "20", "leader_lease_duration", 20_000],
    ["MUSTER_CLUSTER_AGENT_ADVERTISE_HOST", "[fd00::1]", "cluster_agent.advertise_host", "fd00::1"],
    ["DD_LOG_LEVEL", "DEBUG", "log_level", "debug"],
    ["MUSTER_NAGIOS_VARIABLES", '{"DISK":["/"]}', "nagios.variables", { DISK: ["/"] }],
  ] as const)("read %s=%s", async (name, text, key, value) =>
    expect((await load({ [name]: text })).settings[key]).toEqual(value),
  );

  const text =
    "Cluster_Name: größe\r\ncluster_agent:\r\n  CMD_PORT: 6000\r\ncluster_checks.extra_tags: [a]\r\nconfd_path: checks\r\n";
  it.each([
    ["UTF-8", Buffer.from(text)],
    ["UTF-8 with a mark", Buffer.from(`\ufeff${text}`)],
    ["UTF-16", Buffer.from(`\ufeff${text}`, "utf16le")],
  ])("read a file in %s, with nested and dotted keys in any case, and paths from its folder", async (_name, bytes) => {
    const file = fileOf(bytes);
    expect(await load({}, file)).toMatchObject({
      problems: [],
      settings: {
        cluster_name: "größe",
        "cluster_agent.cmd_port": 6000,
        "cluster_checks.extra_tags": ["a"],
        confd_path: join(dirname(file), "checks"),
      },
    });
  });

  it("name the source, the cause and the fix of a bad value, but not a secret", async () => {
    await expect(load({ DD_METRICS_PORT: "80x" })).rejects.toThrow(
      'Bad value "80x" for DD_METRICS_PORT: write a whole number from 0 to 65535.',
    );
    await expect(load({}, fileOf("a: 1\n\tb: 2"))).rejects.toThrow(/muster.yaml: .*line 2/);
    await expect(load({}, fileOf(Buffer.from("cluster_name: größe", "latin1")))).rejects.toThrow(/UTF-8/);
    await expect(load({}, fileOf("cluster_agent: {auth_token: [hunter2]}"))).rejects.toThrow(
      /^(?!.*hunter2).*cluster_agent.auth_token/,
    );
  });

  it.each(["DD_CLUSTER_CHECKS_REBALANCE_PERIOD", "DD_SECRET_REFRESH_INTERVAL"])(
    "refuse a period in %s that would keep a core busy",
    async (name) => {
      await expect(load({ [name]: "1ms" })).rejects.toThrow("write at least 0.1 s, or 0 to turn it off");
      for (const value of ["0", "100ms"]) expect((await load({ [name]: value })).problems).toEqual([]);
    },
  );

  it("warn of a misspelt key or variable, but not of what Kubernetes makes for a Service", async () => {
    const env = {
      MUSTER_CLUSTER_NAEM: "x",
      MUSTER_PORT: "tcp://x",
      MUSTER_CLUSTER_AGENT_PORT: "tcp://x",
      MUSTER_CLUSTER_AGENT_SERVICE_PORT: "1",
    };
    const { problems } = await load(env, fileOf("cluster_checks: {extra_tag: [a]}"));
    expect(problems.map(({ message }) => message)).toEqual([
      expect.stringContaining("MUSTER_CLUSTER_NAME?"),
      expect.stringContaining('"cluster_checks.extra_tags"?'),
    ]);
  });

  it("keep text as it was written, and expand ~", async () => {
    const file = fileOf("log_level: off\nclc_runner_id: 007\nhostname: 1.10\ntags: [no, 0x1]\nstate_dir: ~/s");
    expect((await load({ HOME: "/home/u" }, file)).settings).toMatchObject({
      log_level: "off",
      clc_runner_id: "007",
      hostname: "1.10",
      tags: ["no", "0x1"],
      state_dir: "/home/u/s",
    });
  });

  it.each([
    ["cluster_agent: {cmd_port: 1}\ncluster_agent: {url: a}", /^Line 2: The key "cluster_agent" is repeated/],
    ["cluster_agent: {cmd_port: 1}\ncluster_agent.cmd_port: 2", /is set twice/],
    ["tags: a:1, b:2", /split at spaces/],
    ["---\nrunners: 1\n---\nrunners: 2", /^Line 4: Only the first document is read/],
    ["cluster_checks: true", /such as "cluster_checks.enabled"/],
  ])("warn of %j", async (text, message) =>
    expect((await load({}, fileOf(text))).problems).toMatchObject([{ message: expect.stringMatching(message) }]),
  );

  it("keep the arguments of an NRPE command as they were written", async () => {
    const { settings } = await load({}, fileOf("nrpe_server: {commands: {a: [x, 010, 1.10]}}"));
    expect(settings["nrpe_server.commands"]).toEqual({ a: ["x", "010", "1.10"] });
  });

  it("keep text as it was written within a structure, and leave a module and a check their types", async () => {
    const file = fileOf(`
hostname: &pin 0123
cluster_name: *pin
outputs.otlp.headers: {X-Org: 0012}
nagios.variables: {VER: 1.10}
nrpe_server.commands: {b: {check: tcp_check, instance: {port: 80}}}
reactions:
  - {type: command, command: [r.sh, 007, off], env: {PIN: *pin}, trigger: 1_000, call_on: [2]}
  - {Type: Alertmanager, URL: "http://a", labels: {country: no}, timeout: 0.5}
  - {TYPE: pager, Name: 007, Level: 3, loud: yes}`);
    const { settings, problems } = await load({}, file);
    expect(problems).toEqual([]);
    expect(settings).toMatchObject({
      cluster_name: "0123",
      "outputs.otlp.headers": { "X-Org": "0012" },
      "nagios.variables": { VER: "1.10" },
      "nrpe_server.commands": { b: { instance: { port: 80 } } },
    });
    expect(readReactions(settings.reactions)).toMatchObject([
      { trigger: 1000, callOn: [2], options: { command: ["r.sh", "007", "off"], env: { PIN: "0123" } } },
      { timeoutMs: 500, options: { url: "http://a", labels: { country: "no" } } },
      { type: "pager", name: "007", options: { Level: 3, loud: true } },
    ]);
  });

  it("count a reaction's paths from the file's folder", async () => {
    const file = fileOf(`reactions:
  - {type: webhook, url: "https://a", ca_file: ca.pem}
  - {type: command, command: [./bin/r.sh, ./as-is]}
  - {type: command, command: [~/r.sh]}
  - {type: command, command: ["ENC[file@/run/program]"]}`);
    expect((await load({ HOME: "/home/u" }, file)).settings.reactions).toMatchObject([
      { ca_file: join(dirname(file), "ca.pem") },
      { command: [join(dirname(file), "bin/r.sh"), "./as-is"] },
      { command: ["/home/u/r.sh"] },
      { command: ["ENC[file@/run/program]"] },
    ]);
  });

  it("cut short a flood of unknown keys", async () => {
    const level = (n: number) => `a${n + 1}: &a${n + 1} {${[..."abcdefgh"].map((key) => `${key}: *a${n}`)}}`;
    const nested = (levels: number) =>
      fileOf(["a0: &a0 {x: 1}", ...Array.from({ length: levels }, (_, n) => level(n))].join("\n"));
    const { problems } = await load({}, nested(3));
    expect([problems.length, problems.at(-1)?.message]).toEqual([101, "485 more keys are no settings. Remove them."]);
    await expect(load({}, nested(6))).rejects.toThrow(/limit of 10000 keys/);
  });

  it("take the keys of a Datadog runner that Muster has no use for", async () => {
    const file = fileOf("cluster_agent: {enabled: true}\nclc_runner_enabled: true\nad_config_poll_interval: 5");
    expect((await load({}, file)).problems).toEqual([]);
  });

  it("take only a host where a host is wanted", async () => {
    await expect(load({ MUSTER_BIND_HOST: "127.0.0.1:5005" })).rejects.toThrow(
      /MUSTER_BIND_HOST: .* no scheme or port/,
    );
    expect((await load({ MUSTER_BIND_HOST: "[::1]" })).settings.bind_host).toBe("::1");
  });

  it("are shown without their secrets", async () => {
    const { settings } = await load({
      DD_CLUSTER_AGENT_AUTH_TOKEN: "hunter2",
      MUSTER_REACTIONS: '[{"type":"webhook","url":"https://h/hunter2"}]',
      DD_CLUSTER_NAME: "shown",
    });
    expect(JSON.stringify(shownSettings(settings))).toMatch(/^(?!.*hunter2).*shown/);
  });
});

describe("addresses", () => {
  it("are loopback only until a runner token is given", () => {
    expect(hostsOf(testContext().settings).bind).toBe("127.0.0.1");
    expect(hostsOf(testContext({ "cluster_agent.auth_token": "t".repeat(32) }).settings).bind).toBeUndefined();
    expect(() => hostsOf(testContext({ "cluster_agent.auth_token": "short" }).settings)).toThrow(/at least 32/);
  });

  it("come from the setting, else from the Service's variables", () => {
    const find = (url: string, env = {}) =>
      findAgentUrls(testContext({ state_dir: tempFolder(), "cluster_agent.url": url }).settings, env);
    expect(find("agent:5005/")).toEqual(["https://agent:5005"]);
    for (const several of ["a:1 [::1]:2", "a:1,https://[::1]:2", '["a:1", "[::1]:2"]'])
      expect(find(several)).toEqual(["https://a:1", "https://[::1]:2"]);
    expect(() => find("a:1 http://agent")).toThrow(/"http:\/\/agent".*https:/);
    expect(
      find("", { DATADOG_CLUSTER_AGENT_SERVICE_HOST: "fd00::1", DATADOG_CLUSTER_AGENT_SERVICE_PORT: "5005" }),
    ).toEqual(["https://[fd00::1]:5005"]);
  });
});

it("docs/configuration.md lists every setting as it is", () => {
  const page = readFileSync(configurationPage, "utf8");
  expect(page, "run: npm run generate").toBe(withSettingTables(page));
  for (const key of Object.keys(settingTable)) expect(page).toContain(`| \`${key}\` |`);
});
