import { execFileSync } from "node:child_process";
import { readFileSync, renameSync, rmSync, symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { FileProvider, type FileProviderOptions } from "../../../src/providers/files/file-provider.js";
import { recorded } from "../../autodiscovery/harness.js";
import { tempFolder, writeFiles } from "../../support/folders.js";

type Files = Record<string, string | Uint8Array>;
const one = (value: unknown) => `instances: [{value: ${value}}]\n`;

async function load(files: Files | string, options: Partial<FileProviderOptions> = {}, env = {}) {
  const root = typeof files === "string" ? files : tempFolder(files);
  const { discovery, calls } = await recorded({ env });
  discovery.addProvider(new FileProvider({ paths: [root], watch: false, ...options }));
  await discovery.loadAndRun();
  const short = (source: string) => source.replace(`file:${root}`, "").slice(1);
  const configs = discovery.getAllConfigs();
  const problems = () =>
    discovery.getProblems().map(({ severity, source, message }) => `${severity} ${short(source)} ${message}`);
  return {
    root,
    discovery,
    calls,
    configs,
    problems,
    found: configs.map(({ name, source }) => `${name} ${short(source)}`),
  };
}

describe("what the real Cluster Agent made of files", () => {
  const cases = readFileSync(new URL("../../fixtures/recorded/resolution.jsonl", import.meta.url), "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line))
    .filter(({ objects }) => objects === undefined);

  it.each(cases)("$name", async ({ files, env, configs: expected, problem }) => {
    const { configs, discovery } = await load(files, {}, env);
    const rows = configs.flatMap(({ name, serviceId, nodeName, initConfig, instances }) =>
      instances.map((instance) => ({
        check: name,
        service: serviceId,
        node: nodeName,
        init_config: initConfig ?? {},
        instance,
      })),
    );
    expect([rows, discovery.getConfigErrors().length > 0]).toEqual([expected, problem]);
  });
});

describe("the layout", () => {
  const logs = "logs: [{type: file}]";
  it.each<[string, Files, string[]]>([
    ["row 1", { "disk.yaml": one(1), "disk.yml.default": one(2) }, ["disk disk.yaml"]],
    ["row 2", { "load.d/a.yaml": one(1), "load.yaml.default": one(2) }, ["load load.d/a.yaml"]],
    [
      "row 3",
      {
        "web.yaml": one(1),
        "web.d/1.yml": one(2),
        "web.d/2.yaml": one(3),
        "web.yaml.example": one(4),
        "web.d/old/3.yaml": one(5),
      },
      ["web web.d/1.yml", "web web.d/2.yaml", "web web.yaml"],
    ],
    [
      "row 4",
      { "ntp.d/conf.yaml.default": one(1), "ntp.d/logs.yaml": logs },
      ["ntp ntp.d/conf.yaml.default", "ntp ntp.d/logs.yaml"],
    ],
    [
      "row 5",
      { "solr.d/conf.yaml.default": one(1), "solr.d/metrics.yaml": one(2), "metrics.yaml": one(3) },
      ["solr solr.d/conf.yaml.default", "solr solr.d/metrics.yaml"],
    ],
    ["row 6", { "etcd.d/auto_conf.yaml": "bad", "etcd.d/auto_conf.yml": one(1) }, ["etcd etcd.d/auto_conf.yml"]],
    ["an invalid regular file", { "a.yaml": "bad", "a.yaml.default": one(1) }, ["a a.yaml.default"]],
    ["a regular template", { "a.yaml": `ad_identifiers: [x]\n${logs}`, "a.yaml.default": one(1) }, ["a a.yaml"]],
    ["equal files", { "a.yaml": one(1), "a.d/conf.yaml": one(1) }, ["a a.d/conf.yaml"]],
    ["dots in a name", { "a.b.yaml": one(1), "c.e.d/conf.yaml": one(1) }, ["a.b a.b.yaml", "c.e c.e.d/conf.yaml"]],
  ])("follows Datadog on %s", async (_name, files, expected) => {
    expect((await load(files, { ignoreAutoconf: ["etcd"] })).found).toEqual(expected);
  });

  it("lets a file in one root displace a default in another", async () => {
    const paths = [tempFolder({ "a.yaml.default": one(1) }), tempFolder({ "a.yaml": one(2) })];
    expect(await (await load({}, { paths })).calls()).toEqual(["+a@=2"]);
  });

  it("explains each file that it passes over, but for the usual litter", async () => {
    const root = tempFolder({
      "a.YAML": one(1),
      "b/conf.yaml": one(1),
      "c.D/conf.yaml": one(1),
      "d.d/old/conf.yaml": one(1),
    });
    writeFiles(root, {
      "empty.yaml": "",
      "README.md": "x",
      "._a.yaml": "\0",
      "d.d/.#conf.yaml": "x",
      "..v1/e.d/conf.yaml": one(1),
    });
    symlinkSync("..v1/e.d", join(root, "e.d"));
    symlinkSync("nowhere", join(root, "f.yaml"));
    execFileSync("mkfifo", [join(root, "g.yaml")]);
    const { found, problems } = await load(root);
    expect(found).toEqual(["e e.d/conf.yaml"]);
    expect(problems()).toEqual(
      [
        /^warning a.YAML .*"a.yaml"/,
        /^warning b .*"b.d"/,
        /^warning c.D .*"c.d"/,
        /^warning d.d\/old /,
        /^warning empty.yaml It is empty/,
        /^error f.yaml .*link/,
        /^error g.yaml .*pipe/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
  });
});

describe("a file", () => {
  it("gives every key its field (rows 7 and 9)", async () => {
    const text = `shared: &s {p: 1}\nservice_id: abc\nad_identifiers: [123, yes, 010, 1.10]\ndocker_images: [old]\ncluster_check: yes
ignore_autodiscovery_tags:\ncheck_tag_cardinality: High\ninit_config: 7\nlogs: [*s]\ninstances:\n- {}\n-\n`;
    const { configs, problems } = await load({
      "a.yaml": Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le"),
    });
    expect(configs).toMatchObject([
      {
        provider: "file",
        serviceId: "",
        adIdentifiers: ["123", "yes", "010", "1.10"],
        clusterCheck: true,
        ignoreAutodiscoveryTags: false,
        checkTagCardinality: "high",
        initConfig: 7,
        logs: { logs: [{ p: 1 }] },
        instances: [{}, {}],
      },
    ]);
    expect(problems()).toEqual(['warning a.yaml Line 2: The key "service_id" is unknown, and ignored.']);
  });

  it("names Services and endpoints (row 11)", async () => {
    const named =
      "- kube_service: {name: cart, namespace: shop}\n- kube_endpoints: {name: no, namespace: 007, resolve: ip}";
    const { configs } = await load({ "a.yaml": `ad_identifiers: [x]\nadvanced_ad_identifiers:\n${named}\n${one(1)}` });
    const shared = { clusterCheck: true, adIdentifiers: [] };
    expect(configs).toMatchObject([
      {
        ...shared,
        provider: "kubernetes-services-file",
        advancedAdIdentifiers: [{ kubeService: { name: "cart", namespace: "shop" } }],
      },
      {
        ...shared,
        provider: "kubernetes-endpoints-file",
        advancedAdIdentifiers: [{ kubeEndpoints: { name: "no", namespace: "007", resolve: "ip" } }],
      },
    ]);
  });

  it("runs with an unset variable as it is written, and says so (row 10)", async () => {
    const text = 'instances: [{u: "%%env_SET%%"}, {u: "%%env_UNSET%%"}, {u: "%%env_SET%%"}]';
    const { calls, problems } = await load({ "a.yaml": text }, {}, { SET: "bob" });
    expect(await calls()).toEqual(["+a@=bob,%%env_UNSET%%,%%env_SET%%"]);
    expect(problems()).toEqual([expect.stringMatching(/^warning .*instances\[1\]\.u.*UNSET is not set/)]);
  });

  it.each<[string | Uint8Array, RegExp]>([
    ["instances: null", /^error .*no instances/], // row 7
    ["# only a comment", /^error .*no instances/],
    [`docker_images: [web]\n${one(1)}`, /^error .*Line 1: .*"ad_identifiers"/], // row 8
    ["init_config:\nInstances: [{}]", /^error .*Line 2: .*Write "Instances" as "instances"/],
    ["- a", /^error .*is a mapping/],
    ["instances: {a: 1}", /^error .*must be a list/],
    ["instances:\n- {}\n- text", /^error .*Line 3: An instance must be a mapping/],
    [`${one(1)}ad_identifiers: redis`, /^error .*Line 2: .*must be a list/],
    [`${one(1)}ad_identifiers: [[a]]`, /^error .*plain text/],
    [`${one(1)}cluster_check: "true"`, /^error .*without quotes/],
    [`${one(1)}advanced_ad_identifiers: [{kube_service: {name: a}}]`, /^error .*name and a namespace/],
    [`${one(1)}advanced_ad_identifiers: [{kube_services: {}}]`, /^error .*needs "kube_service"/],
    [`init_config: ${"x".repeat(2 ** 16)}\ninstances: [${"{},".repeat(1024)}]`, /^error .*Line 1: .*limit of 64 MiB/],
    [`${one(1)}jmx_metrics: []`, /^error .*beside "jmx_metrics" never run/],
    [`${one(1)}cel_selector: {containers: [x]}`, /^error .*CEL expression does not compile/],
    [Buffer.from(`#\n${one("caf\xe9")}`, "latin1"), /^error a.yaml Line 2 .*UTF-8/],
    [`${one(1)}Cluster_Check: true`, /^warning .*Did you mean "cluster_check"/],
    [`${one(1)}${one(2)}`, /^warning .*Line 2: .*repeated/],
    [`# note\n---\n${one(1)}---\n# note\n${one(2)}`, /^warning .*Only the first document/],
    [`${one(1)}check_tag_cardinality: lots`, /^warning .*low, orchestrator or high/],
  ])("reports fault %#", async (text, pattern) => {
    const { problems, configs } = await load({ "a.yaml": text, "b.yaml": `# note\n---\n${one(1)}---\n` });
    expect(problems()).toEqual([expect.stringMatching(pattern)]);
    expect(configs).toHaveLength(pattern.source.startsWith("^error") ? 1 : 2);
  });

  it("is refused with more instances than a cluster agent has room for", async () => {
    const { problems } = await load({ "a.yaml": `instances: [${"{},".repeat(250_001)}]` });
    expect(problems()).toEqual([expect.stringContaining("limit of 250000 instances")]);
  });

  it("is refused unread past the size limit", async () => {
    const root = tempFolder({ "a.yaml": one(1) });
    truncateSync(join(root, "a.yaml"), 2 ** 33);
    expect((await load(root)).problems()).toEqual([expect.stringContaining("limit of 8 MiB")]);
  });
});

describe("live reload", () => {
  it("follows edits, keeps the last good version, and does not restart a renamed file", async () => {
    const { root, discovery, calls, problems } = await load(
      { "a.d/x.yaml": one(1), "a.yaml.default": one(0) },
      { watch: true },
    );
    expect(await calls()).toEqual(["+a@=1"]);
    writeFiles(root, { "a.d/x.yaml": "instances:\n\t- value: 2" });
    await expect.poll(problems).toEqual([expect.stringMatching(/^error a.d\/x.yaml .*line 2.*tab.*last good version/)]);
    expect(await calls()).toEqual([]);
    writeFiles(root, { "a.d/x.yaml": one(2) });
    await expect.poll(problems).toEqual([]);
    expect(await calls()).toEqual(["-a@=1", "+a@=2"]);
    renameSync(join(root, "a.d/x.yaml"), join(root, "a.yaml"));
    await expect.poll(() => discovery.getLoadedConfigs()[0]!.source).toBe(`file:${root}/a.yaml`);
    expect(await calls()).toEqual([]);
    rmSync(join(root, "a.yaml"));
    await expect.poll(calls).toEqual(["-a@=2", "+a@=0"]);
  });

  it("takes a missing folder as empty until it appears", async () => {
    const { root, discovery, calls, problems } = await load(join(tempFolder(), "conf.d"), { watch: true });
    await discovery.whenSynced();
    expect(problems()).toEqual([expect.stringMatching(/^warning .*does not exist/)]);
    writeFiles(root, { "a.yaml": one(1) });
    await expect.poll(calls).toEqual(["+a@=1"]);
    expect(problems()).toEqual([]);
  });

  it("does not take an unreadable folder as empty", async () => {
    const parent = tempFolder({ file: "x", "good/a.yaml": one(1) });
    const root = join(parent, "conf.d");
    const pointAt = (target: string) => {
      symlinkSync(target, `${root}.new`);
      renameSync(`${root}.new`, root);
    };
    pointAt("file");
    expect((await load(root)).problems()).toEqual([expect.stringMatching(/^error .*cannot be read/)]);
    const { discovery, calls } = await load(root, { watch: true });
    const loadedAtSync = discovery.whenSynced().then(calls);
    expect(discovery.getConfigErrors()).toMatchObject([{ message: expect.stringContaining(root) }]);
    pointAt("good");
    expect(await loadedAtSync).toEqual(["+a@=1"]);
    pointAt("file");
    await expect.poll(() => discovery.getConfigErrors()).toHaveLength(1);
    expect(await calls()).toEqual([]);
  });
});

it.each([
  ["kafka", "collect_default_metrics: true", ["own", "shared", "added"]],
  ["custom", "collect_default_metrics: true, is_jmx: true", ["own", "shared", "added"]],
  ["custom", "collect_default_metrics: true", ["own", "shared"]],
  ["kafka", "is_jmx: true", ["own", "shared"]],
])("gives %s with {%s} the JMX metrics %j", async (name, flags, conf) => {
  const { configs, problems } = await load({
    [`${name}.d/conf.yaml`]: `init_config: {${flags}, conf: [own, shared]}\n${one(1)}`,
    [`${name}.d/metrics.yaml`]: "jmx_metrics: [shared, added]",
  });
  expect(configs).toMatchObject([{ initConfig: { conf } }]);
  const jmxFiles = name === "kafka" || flags.includes("is_jmx") ? 2 : 1;
  expect(problems()).toEqual(Array(jmxFiles).fill(expect.stringMatching(/^warning .*JMX is not supported/)));
});

it("reads a file with a line break in its name", async () => {
  expect((await load({ "web.d/a\nb.yaml": one(1) })).configs).toMatchObject([{ name: "web" }]);
});

it("keeps the good items of advanced_ad_identifiers beside a bad one", async () => {
  const items = "- kube_service: {name: cart, namespace: shop}\n- kube_service: {name: till}\n";
  const { configs, problems } = await load({ "web.yaml": `advanced_ad_identifiers:\n${items}${one(1)}` });
  expect(configs).toMatchObject([{ advancedAdIdentifiers: [{ kubeService: { name: "cart" } }] }]);
  expect(problems()).toContainEqual(expect.stringMatching(/^error web.yaml Line 3: .*a name and a namespace/));
});

it("reads a file with one very long line", async () => {
  const { configs } = await load({ "a.yaml": one("x".repeat(2 ** 21)) });
  expect(configs[0]?.instances[0]?.value).toHaveLength(2 ** 21);
});

it("refuses a file of too many tokens, with the line", async () => {
  const { problems } = await load({ "a.yaml": `instances:\n- a: [${"1,".repeat(1_700_000)}]` });
  expect(problems()).toEqual([expect.stringMatching(/^error .*line 2, .*5 million tokens/)]);
});
