import { rmSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { AutoConfig } from "../../src/autodiscovery/auto-config.js";
import { buildConfig } from "../../src/integration/config.js";
import type { Mapping } from "../../src/integration/value.js";
import { expandForHost } from "../../src/listeners/hosts/expand.js";
import { parseHost } from "../../src/listeners/hosts/host.js";
import { HostsListener } from "../../src/listeners/hosts/listener.js";
import { tempFolder, writeFiles } from "../support/folders.js";

async function discover(files: Record<string, string | Uint8Array>, instance: Mapping, globals = {}) {
  const folder = tempFolder(files);
  const autoConfig = new AutoConfig();
  onTestFinished(() => autoConfig.stop());
  const template = buildConfig({
    name: "nagios",
    adIdentifiers: ["linux"],
    instances: [instance],
    ignoreAutodiscoveryTags: !instance.tags,
  });
  autoConfig.addProvider({ name: "test", collect: () => [template] });
  const whenChecksRead = () => autoConfig.loadAndRun();
  autoConfig.addListener(new HostsListener({ folder, variables: globals, expected: true, whenChecksRead }));
  await autoConfig.loadAndRun();
  await autoConfig.whenSynced();
  const instances = () => autoConfig.getLoadedConfigs().flatMap((config) => config.instances);
  return { folder, autoConfig, instances, problems: () => autoConfig.getProblems().map(({ message }) => message) };
}

const web1 = `
name: web1
addresses: [10.0.0.1, 10.0.1.1, "fd00::1"]
templates: [linux]
tags: [role:web]
snmp: {community: "ENC[community]", username: ops}
variables:
  DISK: [/, {value: /my srv, args: [20%]}]
  PORT: 8080
`;

describe("hosts", () => {
  it.each([
    ["$HOSTNAME$ $HOSTADDRESS$ %%host%%", "web1 10.0.0.1 10.0.0.1"],
    ["$ADDRESSES$ $ADDRESS2$ $ADDRESS3$", "10.0.1.1,fd00::1 fd00::1 10.0.0.1"],
    [
      "$SNMP_COMMUNITY$ $SNMP_VERSION$ $SNMP_PORT$ $SNMPV3_USERNAME$ [$SNMPV3_PRIVPROTOCOL$]",
      "ENC[community] 2c 161 ops []",
    ],
    ["%PORT% %DISK% %ZONE% %PORT:1% [%NONE%]", "8080 / eu tcp []"],
    ["$$ -w 20% -c 10% /caf%C3%A9%20%2F", "$ -w 20% -c 10% /caf%C3%A9%20%2F"],
    ["?q=%E2%82%AC50%20off&y=%E5%B9%B412%e6%9c%88", "?q=%E2%82%AC50%20off&y=%E5%B9%B412%e6%9c%88"],
    ["%DB_PREFIX%accounts %ADMIN%dash %E2%82%AC50%ZONE%", "accounts dash %E2%82%AC50eu"],
    ["a%20%ZONE% %C3%A9%ZONE% [%DB_NAME%] $X%ZONE%$", "a%20eu %C3%A9eu [] $Xeu$"],
  ])("expand %s", async (text, expanded) => {
    const { instances } = await discover(
      { "web1.yaml": web1 },
      { text },
      { zone: "eu", PORT: { value: 80, args: ["tcp"] } },
    );
    expect(instances()).toEqual([{ text: expanded }]);
  });

  it("leave any percent-encoded text alone", () => {
    const host = parseHost({ name: "a" });
    const text = fc.string({ unit: fc.constantFrom(..."AF09_Z€年é /") }).map(encodeURIComponent);
    const isKept = (url: string) => void expect(expandForHost(host, new Map(), { url })).toEqual([{ url }]);
    fc.assert(fc.property(text, isKept), { seed: 1, numRuns: 1000 });
  });

  it("take no macro from what a template variable put in", async () => {
    const password = "pa$$w%PORT%rd$HOSTNAME$";
    vi.stubEnv("HOST_PASSWORD", password);
    onTestFinished(() => void vi.unstubAllEnvs());
    const instance = { password: "%%env_HOST_PASSWORD%%", command: ["$ARG1$"], args: ["%PORT% %%env_HOST_PASSWORD%%"] };
    expect((await discover({ "a.yaml": web1 }, instance)).instances()).toEqual([
      { password, command: [`8080 ${password}`] },
    ]);
  });

  it("keep unquoted text as it is written, also behind an alias", async () => {
    const host =
      "name: 0010\ntemplates: linux\nsnmp: {community: &c 0123}\nvariables: {A: 1.10, B: [no], C: *c, D: 1e5}";
    const { instances } = await discover({ "a.yaml": host }, { text: "$HOSTNAME$ $SNMP_COMMUNITY$ %A% %B% %C% %D%" });
    expect(instances()).toEqual([{ text: "0010 0123 1.10 no 0123 1e5" }]);
  });

  it.each([
    [{ "a.yaml": "name: a\ntemplates: linux\nname: b" }, /Line 3: The key "name" is repeated/],
    [{ "a.yaml": "name: a\ntags: x\nTags: y" }, /"tags" and "Tags" are one key/],
    [{ "a.yaml": "name: a\nvariables: {disk: /, DISK: /srv}" }, /"disk" and "DISK" are one key/],
    [{ "prod/a.yaml": "name: a", "..data/a.yaml": "name: a", "notes/a.txt": "" }, /Files in a subfolder are not read/],
    [{ "web.cfg": "define host {\n}" }, /"web.cfg" is not read.*muster import nagios/],
    [{ "a.yaml": "[{name: router}, {name: a, parents: routr}]" }, /parent "routr" of a is not a host.*"router"/],
    [{ "a.yaml": "[{name: a, parents: A}, {name: b, parents: a}]" }, /parents of a lead back to it/],
  ])("say what is dropped from %j", async (files, message) => {
    expect((await discover(files, {})).problems()).toEqual([expect.stringMatching(message)]);
  });

  it.each([
    ["snmp:\n  port:", /"snmp.port" has no value. Write one, or remove it/],
    ["tags:\n  -", /An item of "tags" has no value/],
    ["snmp: {port: [161, 162]}", /"snmp.port" is a list. Write one value/],
    ["tags:\n  - role: web", /An item of "tags" is a map. Write one value/],
  ])("say what is wrong with %j", async (text, message) => {
    expect((await discover({ "a.yaml": `name: a\n${text}` }, {})).problems()).toEqual([expect.stringMatching(message)]);
  });

  it("have an alias, and groups that are tags and identifiers", async () => {
    const files = { "a.yaml": "name: a\ngroups: [web]", "b.yaml": "name: a\nalias: The shop\ngroups: eu, web" };
    const { autoConfig, instances } = await discover(files, {});
    const fields = { name: "nagios", adIdentifiers: ["hostgroup://eu"], instances: [{ text: "$HOSTALIAS$" }] };
    autoConfig.addProvider({ name: "groups", collect: () => [buildConfig(fields)] });
    await autoConfig.whenSynced();
    expect(instances()).toEqual([{ text: "The shop", tags: ["host:a", "hostgroup:eu", "hostgroup:web"] }]);
  });

  it("take addresses and templates between commas, and with spaces around them", async () => {
    const host = 'name: a\naddress: " 10.0.0.1, 10.0.0.2"\ntemplates: "linux , "';
    const { instances, problems } = await discover({ "a.yaml": host }, { text: "$HOSTADDRESS$|$ADDRESSES$" });
    expect([instances(), problems()]).toEqual([[{ text: "10.0.0.1|10.0.0.2" }], []]);
  });

  it("warn of a template that no check has, for as long as none does", async () => {
    const hosts = "- {name: a, templates: [Linux, mail]}\n- {name: b, templates: [linux, mail]}";
    const { folder, problems, autoConfig } = await discover({ "a.yaml": hosts }, { text: "x" });
    expect(problems()).toEqual([
      'No check has the template "Linux" of a. Did you mean "linux"?',
      expect.stringContaining('No check has the template "mail" of a and 1 more.'),
    ]);
    const mail = buildConfig({ name: "nagios", adIdentifiers: ["mail"], instances: [{}] });
    autoConfig.addProvider({ name: "later", collect: () => [mail] });
    await expect.poll(problems).toEqual([expect.stringContaining("Linux")]);
    rmSync(join(folder, "a.yaml"));
    await expect.poll(problems).toEqual([]);
  });

  it("expand arguments first, and leave those that no macro takes to the check", async () => {
    const args = ["$HOSTNAME$ $$ARG1$$"];
    expect((await discover({ "a.yaml": web1 }, { command: ["$ARG1$"], args })).instances()).toEqual([
      { command: ["web1 $ARG1$"] },
    ]);
    expect((await discover({ "a.yaml": web1 }, { command: "load", args })).instances()).toEqual([
      { command: "load", args: ["web1 $ARG1$"] },
    ]);
  });

  it("keep variable names that YAML would read as booleans", async () => {
    const files = { "a.yaml": "{name: a, templates: linux, variables: {ON: lit, N: 3}}" };
    expect((await discover(files, { command: ["%ON%", "-n%N%"] })).instances()).toEqual([{ command: ["lit", "-n3"] }]);
  });

  it("run a multiple once for each of the host's own values, from every file", async () => {
    const files = {
      "a.yaml": web1,
      "b.YML": "- {Name: WEB1, variables: {disk: [/, /var]}}\n- {name: bare, templates: linux}",
    };
    const { instances } = await discover(
      files,
      { name: "Disk", multiple: "DISK", command: ["%DISK%", "%DISK:1%"], tags: [] },
      { DISK: { value: "/x", args: ["5%"] } },
    );
    const tags = ["host:web1", "role:web"];
    expect(instances()).toEqual([
      { name: "Disk: /", command: ["/", "5%"], tags },
      { name: "Disk: /my srv", command: ["/my srv", "20%"], tags },
      { name: "Disk: /var", command: ["/var", "5%"], tags },
    ]);
  });

  it("follow their folder, and keep the last good version of a broken file", async () => {
    const { folder, instances, problems } = await discover(
      { "base.yaml": "name: db\naddress: 10.0.0.2" },
      { at: "$HOSTADDRESS$" },
    );
    expect(instances()).toEqual([]);
    writeFiles(folder, {
      "role.yaml": Buffer.from("\ufeffhosts:\r\n- name: db\r\n  templates: [linux]\r\n", "utf16le"),
    });
    await expect.poll(instances).toEqual([{ at: "10.0.0.2" }]);
    writeFiles(folder, { "base.yaml": "- name: other\n- name: db\n  adress: 10.0.0.3" });
    await expect
      .poll(problems)
      .toEqual([expect.stringMatching(/line 2: "adress" .* Did you mean "address"\? The last good version/)]);
    expect(instances()).toEqual([{ at: "10.0.0.2" }]);
    rmSync(join(folder, "base.yaml"));
    await expect.poll(instances).toEqual([{ at: "db" }]);
    expect(problems()).toEqual([]);
  });
});
