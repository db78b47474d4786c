import { readFileSync } from "node:fs";
import { describe, expect, it, onTestFinished } from "vitest";
import { stringify } from "yaml";
import { makeCertificate } from "../support/certificates.js";
import { type DatadogConfig, datadogJson, startDatadogClusterAgent } from "../support/datadog-cluster-agent.js";
import { tempFolder } from "../support/folders.js";
import { runCommand } from "../support/muster.js";

const stateOf = (configs: readonly object[]) =>
  JSON.stringify({ not_running: "", warmup: false, nodes: [{ name: "a", configs }], dangling: [] });
const file = (...instances: object[]) => ({ cluster_check: true, instances });
const postgres = (...instances: object[]): DatadogConfig => ({ name: "postgres", instances });

function service(name: string, annotations: Record<string, object>) {
  const texts = Object.entries(annotations).map(([key, checks]) => [`ad.datadoghq.com/${key}`, JSON.stringify(checks)]);
  const metadata = { name, namespace: "shop", annotations: Object.fromEntries(texts) };
  return { apiVersion: "v1", kind: "Service", metadata, spec: { clusterIP: "10.96.4.9", ports: [{ port: 80 }] } };
}

function compare(files: Record<string, string>, values: object, ...args: string[]) {
  const cwd = tempFolder({ ...files, "values.yaml": stringify(values) });
  return runCommand(["compare", "--values", "values.yaml", "--state-dir", "state", ...args], { cwd });
}

const compareFiles = (configs: DatadogConfig[], values: object, ...args: string[]) =>
  compare({ "reply.json": stateOf(configs.map(datadogJson)) }, values, "reply.json", ...args);

describe("with the replies of a real Datadog Cluster Agent", () => {
  const recorded = readFileSync("test/fixtures/recorded/wire.jsonl", "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const replyTo = (path: RegExp): string =>
    recorded.findLast((each) => path.test(each.path) && each.reply?.includes("check_name")).reply;
  const ntp = { hosts: ["%%host%%"], port: "%%port%%", name: "cart", timeout: 1, min_collection_interval: 5 };
  const cart = service("cart", {
    "service.checks": { ntp: { instances: [ntp] } },
    "endpoints.checks": {
      apache: { instances: [{ apache_status_url: "http://%%host%%:%%port%%/server-status?auto" }] },
    },
  });
  const slice = {
    apiVersion: "discovery.k8s.io/v1",
    kind: "EndpointSlice",
    metadata: { name: "cart-1", namespace: "shop", labels: { "kubernetes.io/service-name": "cart" } },
    addressType: "IPv4",
    ports: [{ port: 8080 }],
    endpoints: [
      { addresses: ["10.244.1.4"], nodeName: "n1", targetRef: { kind: "Pod", name: "cart-a", uid: "uid-cart-a" } },
    ],
  };
  const files = {
    "state.json": replyTo(/clusterchecks$/),
    "endpoints.json": replyTo(/endpointschecks/),
    "cluster.json": JSON.stringify({ apiVersion: "v1", kind: "List", items: [cart, slice] }),
  };
  const confd = { "ntp.yaml": file(...[1123, 1124].map((port) => ({ hosts: ["127.0.0.1"], port, timeout: 1 }))) };
  const values = { confd, settings: { cluster_name: "demo" } };
  const manifests = ["--manifests", "cluster.json"];

  it("finds no difference", async () => {
    expect(await compare(files, values, "state.json", "endpoints.json", ...manifests)).toEqual({
      code: 0,
      stdout: "4 checks the same, 0 added, 0 dropped, 0 different.\n",
      stderr: "",
    });
  });

  it("says that endpoints checks were not compared when their reply is missing", async () => {
    const { code, stdout } = await compare(files, values, "state.json", ...manifests);
    expect([code, stdout]).toEqual([0, expect.stringContaining("Not compared: 1 endpoints check ")]);
  });

  it("names the tags that every check would lose only once", async () => {
    const { code, stdout } = await compare(files, { confd }, "state.json", ...manifests);
    expect(code).toBe(1);
    expect(stdout).toMatch(/^Every check loses the tags cluster_name:demo, kube_cluster_name:demo\. /);
    expect(stdout).toContain("3 checks the same but for those tags, 0 added, 0 dropped, 0 different.");
  });

  it("makes up no endpoint for a Service that has none", async () => {
    const alone = { ...files, "cluster.json": JSON.stringify(cart), "endpoints.json": '{"configs":[]}' };
    expect((await compare(alone, values, "state.json", "endpoints.json", ...manifests)).code).toBe(0);
  });

  it("counts the unnamed instances of a file", async () => {
    const { stdout } = await compare(files, { settings: values.settings }, "state.json", ...manifests);
    expect(stdout).toContain("Muster would drop:\n  ntp of file:/conf.d/ntp.yaml (2 instances)\n");
  });

  it("asks for the Services, and does not call their checks dropped", async () => {
    expect(await compare(files, values, "state.json", "--manifests", "typo.json")).toMatchObject({
      stdout: "",
      stderr: expect.stringContaining("typo.json: It does not exist"),
    });
    expect((await compare(files, values, "state.json")).stderr).toContain("--manifests");
  });
});

it("lists what would be added, dropped and resolved differently, and why", async () => {
  const refused = service("cart", {
    "service.checks": { nginx: { instances: [{ nginx_status_url: "%%env_URL%%" }] } },
  });
  const serviceId = "kube_service://shop/cart";
  const reply = [
    postgres({ name: "a", port: 1, tags: ["team:a"] }, { name: "same" }, { name: "gone" }),
    {
      name: "nginx",
      provider: "kubernetes-services",
      serviceId,
      source: `kube_services:${serviceId}`,
      instances: [{}],
    },
  ];
  const confd = {
    "postgres.d/one.yaml": file({ name: "new" }, { name: "same" }, { name: "a", port: 2, ssl: true, tags: ["team:b"] }),
  };
  const files = { "reply.json": stateOf(reply.map(datadogJson)), "cart.json": JSON.stringify(refused) };
  const { code, stdout } = await compare(files, { confd }, "reply.json", "--manifests", "cart.json");
  expect(code).toBe(1);
  expect(stdout.replace(/\S+cart\.json.*(An operator)/, "... $1")).toMatchInlineSnapshot(`
    "Muster would add:
      postgres "new" of file:confd/postgres.d/one.yaml

    Muster would drop:
      nginx of kube_services:kube_service://shop/cart
      postgres "gone" of file:/etc/datadog-agent/conf.d/postgres.yaml

    Muster would resolve differently:
      postgres "a" of file:confd/postgres.d/one.yaml
        port: 1 in Datadog, 2 in Muster
        ssl: unset in Datadog, true in Muster
        It loses the tag team:a, and gains the tag team:b

    error: kube_services:kube_service://shop/cart
      ... An operator can add URL to the setting annotations.allowed_env_vars.

    1 check the same, 1 added, 2 dropped, 1 different.
    "
  `);
});

it("pairs unnamed instances by their content, in any order", async () => {
  const instances = Array.from({ length: 300 }, (_each, index) => ({ host: `db-${index}`, username: "ENC[user]" }));
  const resolved = instances.map((each, index) => ({
    ...each,
    username: `user-${index}`,
    ...(index === 7 && { port: 1 }),
  }));
  const { stdout } = await compareFiles(
    [postgres(...resolved.reverse())],
    { confd: { "postgres.yaml": file(...instances) } },
    "--json",
  );
  expect(JSON.parse(stdout)).toMatchObject({
    same: 299,
    added: [],
    dropped: [],
    changed: [{ differences: [{ option: "port", datadog: 1 }] }],
  });
});

it("compares init_config, and counts Datadog's equal instances once", async () => {
  const config = { ...postgres({ host: "a" }, { host: "a" }), initConfig: { service: "db" } };
  const { stdout } = await compareFiles([config], { confd: { "postgres.yaml": file({ host: "a" }) } });
  expect(stdout).toContain('init_config.service: "db" in Datadog, unset in Muster');
  expect(stdout).toContain("0 added, 0 dropped, 1 different");
});

it("keeps the checks of Datadog's own files only in front of Datadog", async () => {
  const generated = [{ name: "kubernetes_state_core", instances: [{ collectors: ["pods"] }] }];
  const inFront = await compareFiles(generated, {
    settings: { cluster_agent: { upstream_url: "https://127.0.0.1:1" } },
  });
  expect([inFront.code, inFront.stdout]).toEqual([
    0,
    expect.stringMatching(/^Muster would go on taking .*\n {2}kubernetes_state_core/),
  ]);
  const alone = await compareFiles(generated, {});
  expect([alone.code, alone.stdout]).toEqual([
    1,
    expect.stringMatching(/^Muster would drop:\n {2}kubernetes_state_core/),
  ]);
});

describe("secrets", () => {
  it("agree with a handle, a variable from a Secret, and the masks of later releases", async () => {
    const written = {
      name: "a",
      user: "ENC[user]",
      url: "http://db/%%env_PATH_KEY%%/x",
      password: "plain",
      id: "f".repeat(32),
    };
    const text = `name: a\nuser: monitor\nurl: http://db/k3y/x\npassword: "********"\nid: ${"*".repeat(27)}fffff\nempty_default_hostname: true\n`;
    const config = { ...datadogJson(postgres()), instances: [btoa(text)] };
    const env = [{ name: "PATH_KEY", valueFrom: { secretKeyRef: { name: "s", key: "k" } } }];
    const values = { confd: { "postgres.yaml": file(written) }, clusterAgent: { env } };
    const { code, stdout } = await compare(
      { "reply.json": stateOf([{ instance_ids: [], config }]) },
      values,
      "reply.json",
    );
    expect([code, stdout]).toEqual([0, expect.stringContaining("1 check the same")]);
  });

  it.each([[[]], [["--json"]]])("are never printed (%j)", async (flags) => {
    const theirs = postgres(
      {
        name: "a",
        password: "s3cret-1",
        login: { user: "s3cret-2", realm: "x" },
        url: "http://u:s3cret-3@a",
        tags: ["who:s3cret-4", "s3cret-5"],
      },
      { name: "b", username: "s3cret-6" },
    );
    const ours = file({
      name: "a",
      password: "s3cret-7",
      login: { user: "ENC[user]", realm: "y" },
      url: "http://u:s3cret-8@b",
      tags: ["ENC[tag]"],
    });
    const { code, stdout } = await compareFiles([theirs], { confd: { "postgres.yaml": ours } }, ...flags);
    expect(code).toBe(1);
    for (const option of ["password", "login", "url"]) expect(stdout).toContain(option);
    expect(stdout).not.toContain("s3cret");
  });
});

it.each([
  ['{"not_running":"currently follower","nodes":null,"dangling":null}', "does not lead (currently follower)"],
  ['{"not_running":"","warmup":true,"nodes":null,"dangling":[]}', "warming up"],
  ['{"last_change":0,"configs":[]}', "only endpoints checks"],
  ["invalid session token\n", "the token was refused"],
  ["password: s3cret", "is not valid JSON"],
  ["[]", 'has neither "dangling" nor "configs"'],
  ['{"dangling":[{"check_name":7}]}', "dangling.0.check_name"],
  [`{"dangling":[{"check_name":"x","instances":["${btoa("- s3cret")}"]}]}`, "no mapping"],
])("refuses the reply %s", async (text, reason) => {
  const { code, stdout, stderr } = await compare({ "reply.json": text }, {}, "reply.json");
  expect([code, stdout, stderr]).toEqual([1, "", expect.stringContaining(reason)]);
  expect(stderr).not.toContain("s3cret");
});

it.each([
  [{ datadog: { clusterName: "a" } }, "does not hold values of Muster's chart"],
  [{ confd: { "../up.yaml": "" } }, "confd.../up.yaml"],
  [{ settings: { runners: "many" } }, "runners in the settings of values.yaml"],
])("refuses the values %j", async (values, reason) => {
  expect((await compareFiles([], values)).stderr).toContain(reason);
});

describe("--url", () => {
  async function setUp() {
    const tls = await makeCertificate();
    const datadog = await startDatadogClusterAgent({
      token: "shared",
      localToken: "local",
      tls,
      configs: [postgres({ host: "a" })],
    });
    onTestFinished(datadog.stop);
    datadog.intercept = ({ url }, response) => url.includes("endpointschecks") && !!response.end('{"configs":[]}');
    const files = {
      local: "local\n",
      shared: "shared",
      "ca.pem": tls.cert,
      "other.pem": (await makeCertificate()).cert,
    };
    const values = { confd: { "postgres.yaml": file({ host: "a" }) } };
    return { datadog, ask: (...args: string[]) => compare(files, values, "--url", datadog.url, ...args) };
  }

  it("only reads, and never registers as a worker", async () => {
    const { datadog, ask } = await setUp();
    expect(await ask("--token-file", "local")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("1 check the same"),
    });
    expect(datadog.requests.map(({ method, url }) => `${method} ${url}`)).toEqual([
      "GET /api/v1/clusterchecks",
      "GET /api/v1/endpointschecks/configs",
    ]);
    expect(datadog.workers.size).toBe(0);
  });

  it("tells which token it needs", async () => {
    const { ask } = await setUp();
    expect((await ask("--token-file", "shared")).stderr).toMatch(/answered 403\. .*auth_token of that very pod/);
    expect((await ask()).stderr).toContain("--url needs --token-file");
  });

  it("sends the token only to a certificate of the given authority", async () => {
    const { datadog, ask } = await setUp();
    expect((await ask("--token-file", "local", "--ca-file", "other.pem")).stderr).toContain("--insecure");
    expect(datadog.requests).toEqual([]);
    expect((await ask("--token-file", "local", "--ca-file", "ca.pem")).code).toBe(0);
  });
});
