import { describe, expect, it } from "vitest";
import { ConfigResolver } from "../../src/autodiscovery/config-resolver.js";
import type { Service } from "../../src/autodiscovery/listener.js";
import { TemplateCache } from "../../src/autodiscovery/template-cache.js";
import type { ConfigInput } from "../../src/integration/create-config.js";
import { service, template } from "./harness.js";

const env = { USER: "bob", PIN: "0123", EMPTY: "", LOOP: "%%host%%" };
const resolve = (instance: object, fields: Partial<Service> = {}, config: Partial<ConfigInput> = {}) =>
  new ConfigResolver({ env }).resolveTemplate(template(instance, config), service("s", fields));
const value = (text: unknown, fields?: Partial<Service>) => resolve({ text }, fields).instances[0]!.text;

describe("variables", () => {
  it.each<[string, Partial<Service>, unknown]>([
    ["%%host%%", { hosts: { red: "r", bridge: "b" } }, "b"], // row 36
    ["%%host_my_net%%", { hosts: { my_net: "m", red: "r" } }, "m"], // row 37
    ["%%host_my_net%%", { hosts: { red: "r" } }, "r"],
    ["%%host_constructor%%", {}, "10.4.0.9"],
    ["%%host%%", { hosts: { red: "" } }, ""],
    ["%%port%%", {}, 9102], // row 38
    ["%%port_0%%", {}, 80],
    ["%%port_admin%%", {}, 8081],
    ["%%port_my_web%%", { ports: [{ name: "my_web", port: 9 }, { port: 1 }] }, 9],
    ["%%port%%", { ports: [{ port: 9 }, { port: 1 }] }, 1],
    ["%%port%%%%port_0%%", {}, "910280"],
    ["%%pid%% on %%hostname%%", { pid: 0, hostname: "cafe01" }, "0 on cafe01"],
    ["%%kube_pod_name%%.%%extra_namespace%%", { extra: { pod_name: "p", namespace: "n" } }, "p.n"],
    ["%%env_USER%%:%%env_EMPTY%%:%%env_LOOP%%", {}, "bob::%%host%%"],
    ["%%env_PIN%%", {}, "0123"],
    ["ab%%cd", {}, "ab%%cd"], // row 43
    ["%%%%%", {}, "%%%%%"],
    ["%%a\nb%% 5‰ $&\n%%%%", {}, "%%a\nb%% 5‰ $&\n%%%%"],
  ])("resolves %j", (text, fields, expected) => {
    expect(value(text, fields)).toBe(expected);
  });

  it.each<[string, unknown]>([
    ["true", true], // row 44
    ["F", false],
    ["1", 1],
    ["-0x1_F", -31],
    ["010", 8],
    ["9223372036854775807", 2n ** 63n - 1n],
    ...["yes", "1.5", "089", "1__0", "_1", "9223372036854775808", ""].map((text): [string, unknown] => [text, text]),
  ])("types a lone variable that holds %j", (tls, expected) => {
    expect(value("%%extra_tls%%", { extra: { tls } })).toBe(expected);
  });

  it.each([
    ["%%host%%", "fd00::7"], // row 41
    ["http://%%host%%:%%port%%/m", "http://[fd00::7]:9102/m"],
    ["%%host%%:%%port%%", "[fd00::7]:9102"], // row 42, which Datadog leaves unsubstituted
    ["http://[%%host%%]/", "http://[fd00::7]/"],
    ["host:%%host%%", "host:[fd00::7]"],
    ["ping %%host%%", "ping fd00::7"],
    ["%%host%%/a:b?to=%%host%%", "fd00::7/a:b?to=[fd00::7]"],
  ])("writes an IPv6 address in %j as %j", (text, expected) => {
    expect(value(text, { hosts: { pod: "fd00::7" } })).toBe(expected);
  });

  it.each<[string, Partial<Service>, string]>([
    ["%%host%%", { hosts: { red: "r", blue: "b" } }, "Write %%host_red%%"], // row 36
    [
      "%%host%%",
      { hosts: {}, noHostReason: "It is headless." },
      "%%host%% in instances[0].text of http for s. It is headless.",
    ],
    ["%%port_3%%", {}, "index, from 0 to 2"], // row 39
    ["%%port_-1%%", {}, "index"],
    ["%%port_grpc%%", {}, "web (80), admin (8081), stats (9102)"],
    ["%%port_wbe%%", {}, 'Did you mean "web"?'],
    ["%%port%%", { ports: [] }, "no ports"],
    ["%%env_UNSET%%", {}, "UNSET is not set"], // row 40
    ["%%env_toString%%", {}, "is not set"],
    ["%%env%%", {}, "Write %%env_NAME%%"],
    ["%%NODE%%", {}, "unknown variable"],
    ["%%HOST%%", {}, 'Did you mean "host"?'],
    ["%% host %%", {}, 'Did you mean "host"?'],
    ["%%port_%%", {}, "unknown variable"],
    ["ab%%cd%%ef", {}, "%%cd%%"], // row 43
    ["%%pid%%", {}, "only containers"],
    ["%%kube_namespace%%", {}, "Only containers"],
    ["%%extra_constructor%%", { extra: { a: "1" } }, "It has: a"],
    ["plain", { ready: false }, "not ready"],
  ])("fails on %j", (text, fields, message) => {
    expect(() => value(text, fields)).toThrow(message);
  });

  it("quotes no part of a password", () => {
    expect(() => resolve({ password: "ab%%hunter2%%" })).toThrow(
      /^Cannot resolve %%\.\.\.%% in instances\[0\]\.password/,
    );
  });

  it("reaches every section and depth, but no key (row 46)", () => {
    const instance = JSON.parse('{"%%host%%": [{"__proto__": "%%port%%"}], "none": null}');
    const config = resolve(instance, {}, { initConfig: "%%port_0%%", logs: [{ p: "%%port_1%%" }] });
    expect(JSON.stringify([config.initConfig, config.instances, config.logs])).toBe(
      '[80,[{"%%host%%":[{"__proto__":9102}],"none":null}],[{"p":8081}]]',
    );
  });

  it("reads the process's environment unless it is given another", () => {
    const { instances } = new ConfigResolver().resolveTemplate(template({ path: "%%env_PATH%%" }), service("s"));
    expect(instances).toEqual([{ path: process.env.PATH }]);
  });

  it("guards the environment", () => {
    const read =
      (options: object, tenant = "") =>
      () =>
        new ConfigResolver({ env, ...options }).resolveTemplate(
          template({ u: "%%env_USER%%" }, { tenant }),
          service("s"),
        ).instances;
    expect(read({}, "shop")).toThrow("annotations.allowed_env_vars");
    expect(read({ tenantEnv: (name: string) => name === "USER" }, "shop")()).toEqual([{ u: "bob" }]);
    expect(read({ tenantEnv: () => true, disableEnvVarResolution: true }, "shop")).toThrow(
      "ad_disable_env_var_resolution",
    );
    expect(read({ allowedEnvVars: ["OTHER"] })).toThrow("ad_allowed_env_vars");
    expect(read({ allowedEnvVars: ["user"] })()).toEqual([{ u: "bob" }]);
  });
});

describe("the resolved config", () => {
  it("merges tags (row 45)", () => {
    const tagsOf = (tags: unknown, fields: Partial<Service>, config?: Partial<ConfigInput>) =>
      resolve({ tags }, fields, config).instances[0]!.tags;
    const tags = ["app:y"];
    expect(tagsOf(["team:x", "app:y", "Z", 1, "😀", "ｚ"], { tags })).toEqual(["Z", "app:y", "team:x", "ｚ", "😀"]);
    expect(tagsOf("odd", { tags })).toEqual(tags);
    expect(tagsOf(["b", "a"], { tags }, { ignoreAutodiscoveryTags: true })).toEqual(["b", "a"]);
    expect(tagsOf(["b", 1], {})).toEqual(["b", 1]);
    expect(tagsOf([], { tags, tagsByCardinality: { high: ["id:1"] } }, { checkTagCardinality: "high" })).toEqual([
      "id:1",
    ]);
  });

  it("gives each expanded instance its own tags", () => {
    const expand = () => [{ tags: ["a"] }, { tags: ["a"] }, { tags: ["b"] }, {}];
    const { instances } = resolve({}, { tags: ["s"], expand });
    expect(instances.map(({ tags }) => tags)).toEqual([["a", "s"], ["a", "s"], ["b", "s"], ["s"]]);
  });

  it("keeps the template's origin and takes the service's flags", () => {
    const kept = { provider: "p", source: "f", clusterCheck: true, nodeName: "n", adIdentifiers: ["app", "other"] };
    const config = resolve({}, { ready: false, metricsExcluded: true }, { ...kept, ignoreAutodiscoveryTags: true });
    expect(config).toMatchObject({ ...kept, serviceId: "s", metricsExcluded: true, ignoreAutodiscoveryTags: false });
  });

  it("ties an endpoint's check to its pod, unless resolve is ip (rows 24 and 25)", () => {
    const endpoint = { adIdentifiers: ["kube_endpoints://shop/cart"], pod: { uid: "u1", nodeName: "n1" } };
    const advancedAdIdentifiers = [{ kubeEndpoints: { namespace: "shop", name: "cart", resolve: "ip" as const } }];
    const loose = { adIdentifiers: ["s"], nodeName: "" };
    expect(resolve({}, endpoint)).toMatchObject({ adIdentifiers: ["s", "kubernetes_pod://u1"], nodeName: "n1" });
    expect(resolve({}, endpoint, { resolve: "ip" })).toMatchObject(loose);
    expect(resolve({}, endpoint, { advancedAdIdentifiers })).toMatchObject(loose);
    expect(resolve({}, { ...endpoint, pod: undefined })).toMatchObject(loose);
  });

  it("does not change when a file names one more Service", () => {
    const digestFor = (...names: string[]) => {
      const advancedAdIdentifiers = names.map((name) => ({ kubeService: { namespace: "shop", name } }));
      return resolve({}, { adIdentifiers: ["kube_service://shop/cart"] }, { adIdentifiers: [], advancedAdIdentifiers })
        .digest;
    };
    expect(digestFor("till", "cart")).toBe(digestFor("cart"));
  });
});

describe("TemplateCache", () => {
  it("finds templates by each identifier, and knows them by digest", () => {
    const cache = new TemplateCache();
    const [both, one] = [template({}, { adIdentifiers: ["a", "b"] }), template({}, { adIdentifiers: ["b"] })];
    for (const item of [both, { ...both }, one]) cache.set(item);
    expect([cache.get("a"), cache.get("b"), cache.get("c")]).toEqual([[both], [both, one], []]);
    expect(cache.getUnresolvedTemplates(({ digest }) => digest === one.digest)).toEqual([both]);
    expect([cache.delete(both), cache.delete(both)]).toEqual([true, false]);
    expect([cache.get("a"), cache.getUnresolvedTemplates()]).toEqual([[], [one]]);
    expect(() => cache.set(template({}, { adIdentifiers: [] }))).toThrow("not a template");
  });
});
