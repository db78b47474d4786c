import { chmodSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { tempFolder } from "../support/folders.js";
import { runCommand } from "../support/muster.js";

async function validate(file: object, settings = {}, check = "nagios") {
  const cwd = tempFolder({
    "muster.yaml": JSON.stringify({ nagios: { plugin_dirs: ["plugins"] }, ...settings }),
    "plugins/check_it": "#!/bin/sh",
    "plugins/check_plain": "#!/bin/sh",
    "hosts.d/all.yaml": "[{name: a}, {name: b}]",
    [`conf.d/${check}.yaml`]: JSON.stringify({ cluster_check: true, ...file }),
  });
  chmodSync(join(cwd, "plugins/check_it"), 0o755);
  const { stdout } = await runCommand(["validate", "--json"], { cwd });
  return JSON.parse(stdout).problems.map(({ severity, message }) => `${severity} ${message}`);
}
const forHosts = (instance: object) => ({ selector: { kind: "Host" }, instances: [{ name: "it", ...instance }] });
const plain = (instance: object) => ({ instances: [{ name: "it", ...instance }] });

describe("validate", () => {
  it.each([
    ["check_ti", /^error Instance "it" of nagios: There is no plugin "check_ti"/],
    ["check_plain", /^error .*check_plain is not executable/],
    ["/bin/true", /^error .*is outside nagios.plugin_dirs/],
  ])("reports the plugin %s once for all hosts", async (plugin, problem) => {
    expect(await validate(forHosts({ command: [plugin, "$HOSTADDRESS$"] }))).toEqual([expect.stringMatching(problem)]);
  });

  it("only warns on a machine that has no folder of plugins", async () => {
    const problems = await validate(plain({ command: ["check_it"] }), { nagios: { plugin_dirs: ["absent"] } });
    expect(problems).toEqual([expect.stringMatching(/^warning .*There is no plugin/)]);
  });

  it("does not say that a template gives no checks when it has not asked Consul", async () => {
    const cwd = tempFolder({ "conf.d/tcp_check.yaml": "selector: {kind: Consul}\ninstances: [{host: a, port: 1}]" });
    const output = async (env = {}) => (await runCommand(["validate"], { cwd, env })).stdout;
    expect(await output({ MUSTER_CONSUL_URL: "http://127.0.0.1:1" })).toContain("validate asks no server");
    expect(await output()).toContain("gives no check");
  });

  it("reports a plugin of the NRPE server", async () => {
    const problems = await validate(plain({ command: ["check_it"] }), { nrpe_server: { commands: { x: ["nope"] } } });
    expect(problems).toEqual([expect.stringMatching(/^error The command x: There is no plugin "nope"/)]);
  });

  it.each([
    [forHosts({ command: ["check_it", "-H", "$HOSTADRESS$"] }), "$HOSTADRESS$", "Correct its name"],
    [forHosts({ command: ["check_it", "$ARG1$"], args: ["$USER3$"] }), "$USER3$", "a variable of the host"],
    [forHosts({ command: ["check_it", "$hostname$"] }), "$hostname$", "Correct its name"],
    [plain({ command: ["check_it", "--host=$HOSTADDRESS$"] }), "$HOSTADDRESS$", "Only a host's checks"],
    [plain({ command: ["check_it", "$ARG1$"] }), "$ARG1$", 'Give the instance "args"'],
  ])("reports a macro that stays in %j", async (file, macro, fix) => {
    const problems = await validate(file);
    expect(problems).toEqual([expect.stringContaining(`${macro} would reach the plugin`)]);
    expect(problems[0]).toContain(fix);
  });

  it("reports one among the arguments of NRPE", async () => {
    const file = forHosts({ host: "$HOSTADDRESS$", command: "check_load", args: ["$SERVICESTATE:a:b$"] });
    expect(await validate(file, {}, "nrpe")).toEqual([expect.stringContaining("$SERVICESTATE:a:b$ would reach")]);
  });

  it("passes macros that are replaced, and dollar signs that are none", async () => {
    expect(await validate(plain({ command: ["check_it", "$ARG1$", "^a$|^b$", "p$AB$w"], args: [1] }))).toEqual([]);
    expect(await validate(forHosts({ command: ["check_it", "$HOSTNAME$", "$ARG2$"] }))).toEqual([]);
  });
});
