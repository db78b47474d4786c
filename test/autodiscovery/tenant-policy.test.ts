import { describe, expect, test } from "vitest";
import { TenantPolicy, type TenantPolicyOptions } from "../../src/autodiscovery/tenant-policy.js";
import type { CheckSchema } from "../../src/integration/options.js";
import type { Mapping } from "../../src/integration/value.js";

const schema: CheckSchema = {
  description: "",
  instance: {
    bundle: { type: "string", description: "", role: "file", aliases: ["old_bundle"] },
    command: { type: "list", description: "", role: "command" },
    args: { type: "list", description: "", role: "command" },
    remote_file: { type: "string", description: "" },
  },
  initConfig: { store: { type: "string", description: "", role: "file" } },
};
const policy = (options: Partial<TenantPolicyOptions> = {}) =>
  new TenantPolicy({ schemaOf: (name) => (name === "known" ? schema : undefined), ...options });
const refusals = (instance: Mapping, options: Partial<TenantPolicyOptions> = {}, name = "stock") =>
  policy(options).refusals({ name, instance, initConfig: {} }, "shop");
const naming = (setting: string) => [expect.stringContaining(`annotations.${setting}`)];

describe("files and sockets", () => {
  test.each<Mapping>([
    { tls_ca_cert: "/etc/ca.pem" },
    { tls_private_key: "relative.key" },
    { ssl_root_cert: "ca.pem" },
    { unix_socket_path: "/run/redis.sock" },
    { sock: "mysql.sock" },
    { socket: "/run/memcached.sock" },
    { host: "/var/run/postgresql" },
    { defaults_file: "/root/.my.cnf" },
    { sasl_kerberos_keytab: "k" },
    { directory: "/etc" },
    { stats_file: "../stats" },
    { ssl: { ca: "ca.pem" } },
    { options: { tlsCAFile: "/etc/ca.pem" } },
    { auth_token: { reader: { type: "file", path: "token" }, writer: { type: "header", name: "X" } } },
    { bearer_token_auth: true },
    { bearer_token_auth: "tls_only" },
    { bearer_token_auth: [false], bearer_token_path: [] },
    { url: "file:///etc/passwd" },
    { url: " FI\nLE:/etc/passwd" },
    { stats_url: "unix:///run/haproxy.sock" },
    { urls: ["http://a", "http+unix://%2Frun%2Fx.sock/"] },
    { proxy: { http: "unix:/run/proxy.sock" } },
  ])("%j is refused", (instance) => {
    expect(refusals(instance)).toEqual(naming("allowed_paths"));
    expect(refusals(instance, { allowedPaths: ["*"] })).toEqual([]);
  });

  test.each<Mapping>([
    { metrics_path: "/metrics", path: "/health", status_path: "/status", endpoint: "/api", ping_url: "/ping" },
    { tags: ["file:/var/log/x"], headers: { "X-File": "/x" }, data: { file: "/x" }, content_match: "file:///" },
    { tls_verify: true, ssl: true, ssl_cert_reqs: 2, check_certificate_expiration: true, socket_timeout: 5 },
    { tls_ca_cert: "", tls_cert: null, ca_certs: false, bearer_token_auth: "false" },
    { auth_token: { reader: { type: "oauth", url: "https://id/token", client_id: "a" } } },
    { auth_token: "plain-token", api_key: "/Zm9v+", password: "/x", key: "/config/a", profile: "/x" },
    { server: "file:8080", host: "unix", command: "check_load" },
    { custom_queries: [{ query: "select 1", columns: [{ name: "file" }], file: "/x" }] },
    { tls_ca_cert: "-----BEGIN CERTIFICATE-----\nMIIB\n-----END CERTIFICATE-----" },
  ])("%j is innocent", (instance) => {
    expect(refusals(instance)).toEqual([]);
  });

  test("a schema's roles count, under aliases and in init_config", () => {
    expect(refusals({ bundle: "x" }, {}, "known")).toEqual(naming("allowed_paths"));
    expect(refusals({ old_bundle: "x" }, {}, "known")).toEqual(naming("allowed_paths"));
    expect(refusals({ kerberos_keytab: "x" }, {}, "known")).toEqual(naming("allowed_paths"));
    expect(refusals({ remote_file: "/x" }, {}, "known")).toEqual([]);
    expect(policy().refusals({ name: "known", instance: {}, initConfig: { store: "x" } })[0]).toContain(
      "init_config.store",
    );
  });

  test("an allowed folder admits what is inside it, and no way out", () => {
    const isAllowed = (path: string) => refusals({ tls_ca_cert: path }, { allowedPaths: ["/certs"] }).length === 0;
    expect(["/certs", "/certs/a.pem", "/certs//b/a..pem"].filter(isAllowed)).toHaveLength(3);
    const outside = ["/certs2/a", "/certs/../etc/a", "certs/a", "/certs/ENC[k8s_secret@shop/s/k]", "/"];
    expect(outside.filter(isAllowed)).toEqual([]);
    expect(refusals({ url: "file:///certs/%2e%2e/etc" }, { allowedPaths: ["/certs"] })).toHaveLength(1);
    expect(refusals({ bearer_token_auth: true }, { allowedPaths: ["/var/run/secrets/kubernetes.io"] })).toEqual([]);
  });

  test("logs may not tail a file", () => {
    expect(policy().logsRefusals([{ type: "file", path: "/etc/shadow" }], "shop")).toEqual(naming("allowed_paths"));
    expect(policy().logsRefusals([{ source: "nginx" }], "shop")).toEqual([]);
  });
});

test("a command runs only when its program is listed", () => {
  const instance = { command: ["check_dummy", "0"], args: ["1"] };
  expect(refusals(instance, {}, "known")).toEqual(naming("allowed_commands"));
  expect(refusals(instance, { allowedCommands: ["check_disk"] }, "known")).toHaveLength(1);
  expect(refusals(instance, { allowedCommands: ["check_dummy"] }, "known")).toEqual([]);
  expect(refusals(instance, {}, "nagios")).toEqual(naming("allowed_commands"));
  expect(refusals({ java_bin_path: "sh" })).toEqual(naming("allowed_commands"));
});

describe("secrets", () => {
  test.each([
    "ENC[k8s_secret@shop/db/password]",
    " ENC[k8s_secret@shop/a.b/tls.key] ",
    "Bearer ENC[k8s_secret@shop/t/T]",
    "ENC[",
  ])("%s is the namespace's own", (password) => expect(refusals({ password })).toEqual([]));

  test.each([
    "ENC[k8s_secret@other/db/password]",
    "ENC[k8s_secret@shopping/db/password]",
    "ENC[k8s_secret@shop/../other/db/password]",
    "ENC[k8s_secret@shop/..%2Fother/key]",
    "ENC[k8s_secret@shop/db/key]/../../x]",
    "ENC[k8s_secret@shop/db/key\n]",
    "ENC[file@/etc/shadow]",
    "ENC[db_password]",
    "ENC[k8s_secret@shop/db/user]:ENC[k8s_secret@other/db/password]",
    "http://x/?ENC[file@/etc/shadow]",
  ])("%j is refused at any depth", (text) => {
    expect(refusals({ headers: { a: [text] } })).toEqual(naming("allowed_secrets"));
    expect(policy().refusals({ name: "a", instance: {}, initConfig: [text] }, "shop")).toHaveLength(1);
  });

  test("patterns admit more, by namespace", () => {
    const allowedSecrets = ["vault/{namespace}/*", "file@/run/shared"];
    const isAllowed = (handle: string) => refusals({ password: `ENC[${handle}]` }, { allowedSecrets }).length === 0;
    expect(["vault/shop/db", "file@/run/shared"].filter(isAllowed)).toHaveLength(2);
    expect(
      ["vault/other/db", "vault/shop/../other/db", "vault/shop/%2E%2E/x", "file@/run/shared2"].filter(isAllowed),
    ).toEqual([]);
  });

  test("a lone check owns none", () => {
    const lone = (handle: string) =>
      policy({ allowedSecrets: ["{namespace}*"] }).refusals({
        name: "a",
        instance: { p: `ENC[${handle}]` },
        initConfig: null,
      });
    expect(lone("k8s_secret@shop/db/key")).toEqual(naming("allowed_secrets"));
    expect(lone("k8s_secret@/db/key")).toHaveLength(1);
  });
});

test("the environment is closed, but for listed names", () => {
  expect(policy().allowsEnv("REGION")).toBe(false);
  const open = policy({ allowedEnvVars: ["REGION", "TEAM_*"] });
  expect(["REGION", "TEAM_A", "REGIONS", "DD_API_KEY"].filter((name) => open.allowsEnv(name))).toEqual([
    "REGION",
    "TEAM_A",
  ]);
  expect(
    ["PASSWORD", "MUSTER_ETCD_PASSWORD"].filter((name) => policy({ allowedEnvVars: ["*"] }).allowsEnv(name)),
  ).toEqual(["PASSWORD"]);
});

test("the floor admits one second by default, and covers the default interval and retries", () => {
  expect(refusals({ min_collection_interval: 1 })).toEqual([]);
  const floor = { minIntervalMs: 30_000 };
  expect(refusals({ min_collection_interval: 30 }, floor)).toEqual([]);
  for (const instance of [
    { min_collection_interval: "29" },
    {},
    { min_collection_interval: 60, retry_interval: "1s" },
  ]) {
    expect(refusals(instance, floor)).toEqual(naming("min_collection_interval"));
  }
});
