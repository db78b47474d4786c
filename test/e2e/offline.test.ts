import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it } from "vitest";
import { check, endpoint, service, slice } from "../support/discovery.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { killAll, runMuster, startAgent } from "../support/muster.js";

afterEach(killAll);

async function validate(files: Record<string, unknown>, env: Record<string, string> = {}) {
  const texts = Object.entries(files).map(([name, content]) => [
    name,
    typeof content === "string" ? content : JSON.stringify(content),
  ]);
  const cwd = tempFolder(Object.fromEntries(texts));
  const manifests = Object.keys(files).flatMap((name) => (name.endsWith(".json") ? ["--manifests", name] : []));
  const { code, stdout } = await runMuster(["validate", "--json", ...manifests], { cwd, env });
  const { configs, problems } = JSON.parse(stdout);
  return { code, configs, problems: problems.map(({ severity, message }) => `${severity}: ${message}`) as string[] };
}

const url = "http://shop.internal/";
const matching = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));

describe("validate", () => {
  it("finds a reaction and a master that do not exist", async () => {
    const instances = [
      { name: "a", url, reactions: ["opps"] },
      { name: "b", url, depends_on: ["nosuch", "a"] },
    ];
    const { code, problems } = await validate({
      "muster.yaml": { reactions: [{ name: "ops", type: "webhook", url }] },
      "conf.d/http_check.yaml": { cluster_check: true, instances },
    });
    expect([code, problems]).toEqual([
      1,
      matching(/^error: .*"opps".*Did you mean "ops"/, /^error: .*"nosuch", which matches no check/),
    ]);
  });

  it("reads a template that matches nothing, and leaves open what depends on the service", async () => {
    const template = (...instances: object[]) => ({
      "conf.d/http_check.yaml": {
        advanced_ad_identifiers: [{ kube_service: { name: "cart", namespace: "shop" } }],
        instances,
      },
    });
    const wrong = await validate(template({ name: "cart", url: "http://%%hots%%/", timeout: "soon" }));
    expect([wrong.code, wrong.problems]).toEqual([
      1,
      matching(/^error: .*%%hots%%.*"host"/, /^error: .*"timeout" must be a number/),
    ]);
    const open = {
      name: "cart",
      url: "http://%%host%%:%%port_web%%/",
      timeout: "%%env_UNSET%%",
      check_period: "%%env_HOURS%%",
      depends_on: "cart",
    };
    expect(await validate(template(open))).toEqual({ code: 0, configs: [], problems: [] });
  });

  it("names an empty file, and takes an empty list of instances for none", async () => {
    const { problems } = await validate({
      "conf.d/tls.yaml": "",
      "conf.d/nginx.yaml": "instances: []",
      "hosts.d/all.yaml": "\n",
    });
    expect(problems).toEqual(matching(/^warning: It is empty.*instances: \[\]/, /^warning: It is empty/));
  });

  it("examines annotations wherever an operator's resource has them", async () => {
    const cache = (value: string) => ({
      "cache.json": {
        apiVersion: "db.example.test/v1",
        kind: "Cache",
        metadata: { name: "sessions" },
        spec: { pools: [{ podAnnotations: { "ad.datadoghq.com/redis.checks": value } }] },
      },
    });
    const broken = await validate(cache('{"redisdb": {"instances": [{"port": %%port%%}]}'));
    expect([broken.code, broken.problems]).toEqual([
      1,
      matching(/^error: .*cache.json:1: Cache default\/sessions.*not valid JSON/),
    ]);
    const sound = await validate(cache('{"redisdb": {"instances": [{}]}}'));
    expect([sound.code, sound.problems]).toEqual([0, matching(/^warning: .*Only its syntax was examined/)]);
  });

  it("warns of %%port%% on endpoints with several ports", async () => {
    const ports = [
      { name: "http", port: 80 },
      { name: "https", port: 443 },
    ];
    const files = (port: string) => ({
      "service.json": service({ "endpoints.checks": check({ name: "a", host: "%%host%%", port }, "tcp_check") }),
      "slice.json": slice("cart-1", [endpoint("10.244.0.1"), endpoint("10.244.0.2")], { ports }),
    });
    expect((await validate(files("%%port%%"))).problems).toEqual(
      matching(/^warning: .*%%port%% of tcp_check is 443.*Write %%port_https%%/),
    );
    expect((await validate(files("%%port_http%%"))).problems).toEqual([]);
  });
});

describe("an annotation may not", () => {
  const annotated = (instance: object, namespace = "shop") => ({
    "service.json": service({ "service.checks": check({ name: "a", url, ...instance }, "http_check") }, { namespace }),
  });

  it.each([
    "http://127.0.0.1:5005/",
    "http://0x7f.1/",
    "https://[::1]/",
    "http://db.localhost./",
    "http://169.254.1.1/",
  ])("aim at %s", async (url) => {
    const { configs, problems } = await validate(annotated({ url }), {
      MUSTER_ANNOTATIONS_ALLOWED_ADDRESSES: "127.9.0.0/16",
    });
    expect([configs, problems]).toEqual([
      [],
      matching(/^error: .*"url" is not allowed.*annotations.allowed_addresses/),
    ]);
  });

  it("use Muster's credentials, whatever the lists allow", async () => {
    const env = {
      MUSTER_KUBE_RESOURCES_NAMESPACE: "muster",
      MUSTER_ANNOTATIONS_ALLOWED_SECRETS: "*",
      MUSTER_ANNOTATIONS_ALLOWED_ENV_VARS: "*",
      MUSTER_CLUSTER_AGENT_ADMIN_TOKEN: "a".repeat(32),
      MUSTER_PASSIVE_CHECKS_KEY: "ENC[k8s_secret@muster/passive/key]",
    };
    const refused = [
      "ENC[k8s_secret@muster/muster-credentials/tls.key]",
      "x=ENC[k8s_secret@muster/passive/key]",
      "%%env_MUSTER_CLUSTER_AGENT_ADMIN_TOKEN%%",
    ];
    for (const data of refused)
      expect(await validate(annotated({ data }, "muster"), env)).toMatchObject({ code: 1, configs: [] });
    expect(await validate(annotated({ data: "ENC[k8s_secret@muster/mine/key]" }, "muster"), env)).toMatchObject({
      code: 0,
    });
  });
});

it("a problem ends with its cause, and comes with it, when a module changes", async () => {
  const root = tempFolder({ "conf.d/queue_depth.yaml": "cluster_check: false\ninstances: [{}]", "checks.d/.keep": "" });
  const agent = await startAgent(join(root, "state"), [], { cwd: root });
  const problems = async () =>
    (await agent.get("/muster/v1/problems")).problems.map(({ message }) => message).join("\n");
  const module = (required: boolean) =>
    `import { AgentCheck } from "muster-agent";
    export default class extends AgentCheck {
      static schema = { description: "", instance: { url: { type: "string", required: ${required}, description: "" } } };
      async check() {}
    }`;
  await expect.poll(problems).toContain("it runs nowhere");
  writeFiles(root, { "checks.d/queue_depth.mjs": module(true) });
  await expect.poll(problems).toContain('"url" is required');
  expect(await problems()).not.toContain("it runs nowhere");
  writeFileSync(join(root, "checks.d/queue_depth.mjs"), module(false));
  await expect.poll(problems).not.toContain('"url" is required');
});
