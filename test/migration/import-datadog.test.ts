import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { parse, stringify } from "yaml";
import { loadSettings } from "../../src/agent/settings/load.js";
import { tempFolder } from "../support/folders.js";
import { runCommand } from "../support/muster.js";

const run = (cwd: string, ...args: string[]) =>
  runCommand(["import", "datadog", "in.yaml", "--state-dir", "state", ...args], { cwd });

/** Each import must give settings that Muster takes without a warning. */
async function imported(input: object | string, args: string[] = [], files = {}) {
  const cwd = tempFolder({ "in.yaml": typeof input === "string" ? input : stringify(input), ...files });
  const { code, stdout, stderr } = await run(cwd, "--output", "out", ...args);
  expect([code, stderr]).toEqual([0, ""]);
  const read = (name: string) => readFileSync(join(cwd, "out", name), "utf8");
  const values = parse(read("muster-values.yaml"));
  const file = join(cwd, "settings.yaml");
  writeFileSync(file, stringify(values.settings));
  const { settings, problems } = await loadSettings({ file, env: {}, flags: [] });
  expect(problems).toEqual([]);
  const section = (title: string) =>
    (stdout.split("\n\n").find((part) => part.startsWith(title)) ?? "").replace(/\s+/g, " ");
  const everything = [stdout, ...readdirSync(join(cwd, "out")).map(read)].join("\n");
  return {
    cwd,
    values,
    settings,
    read,
    everything,
    notCarried: section("Not carried"),
    warnings: section("Look"),
    left: section("Left"),
  };
}

const checkFile = (instance: object, more = {}) => stringify({ cluster_check: true, instances: [instance], ...more });
const fromSecret = (name: string, secret: string, key: string) => ({
  name,
  valueFrom: { secretKeyRef: { name: secret, key } },
});
const builtIn = { command: "/readsecret_multiple_providers.sh" };
const volume = (name: string, mountPath: string) => ({
  volumes: [{ name, secret: { secretName: name } }],
  volumeMounts: [{ name, mountPath }],
});

describe("Helm values", () => {
  it("become Muster's values, with the other steps as comments", async () => {
    const cwd = tempFolder({
      "in.yaml": stringify({
        datadog: {
          apiKeyExistingSecret: "keys",
          site: "datadoghq.eu",
          clusterName: "shop",
          tags: ["env:{{ .Release.Namespace }}"],
          logs: { enabled: true },
        },
        clusterAgent: {
          confd: { "http_check.yaml": `# The shop\n${checkFile({ name: "shop", url: "http://shop" })}` },
        },
      }),
    });
    expect((await run(cwd, "--namespace", "prod", "--release", "dd")).stdout).toMatchInlineSnapshot(`
      "# Muster goes in front of the Service dd-datadog-cluster-agent, in the namespace prod. See docs/migration.md.
      #   Install:  sh prepare.sh
      #             helm install muster deploy/helm -n prod -f muster-values.yaml --set image.repository="$IMAGE" --wait
      #   Switch:   helm upgrade dd datadog/datadog -n prod --version "$VERSION" --reuse-values -f datadog-values.yaml --wait
      #   Go back:  helm rollback dd -n prod --wait && helm uninstall muster -n prod
      #
      # Look these over:
      #   annotations
      #     Annotations are allowed the variables, volumes and Secrets that the input names. To allow exactly what they
      #     use, and grant the Secrets that they read, add --manifests.
      #
      # Left with Datadog, where they go on working:
      #   datadog.logs
      #
      # prepare.sh:
      #   set -eu
      #   keys=$(mktemp -d)
      #   trap 'rm -r "$keys"' EXIT
      #   kubectl -n prod get secret dd-datadog-cluster-agent -o go-template='{{index .data "token" | base64decode}}' > "$keys/token"
      #   for key in "$keys"/*; do [ -s "$key" ] || { echo "Datadog has no $(basename "$key")." >&2; exit 1; }; done
      #   kubectl -n prod create secret generic muster-datadog --from-file "$keys" --dry-run=client -o yaml |
      #     kubectl -n prod apply --server-side --force-conflicts -f -
      #
      # datadog-values.yaml:
      #   # Without tokenExistingSecret, each upgrade would make a new token, which Muster would not know.
      #   agents:
      #     containers:
      #       agent:
      #         envDict:
      #           DD_CLUSTER_AGENT_URL: https://muster-cluster-agent.prod.svc:5005
      #   clusterAgent:
      #     tokenExistingSecret: muster-datadog
      #   clusterChecksRunner:
      #     envDict:
      #       DD_CLUSTER_AGENT_URL: https://muster-cluster-agent.prod.svc:5005
      #
      # muster-values.yaml is this file. --output writes them all.
      clusterAgent:
        env:
        - name: DD_API_KEY
          valueFrom:
            secretKeyRef:
              key: api-key
              name: keys
      confd:
        http_check.yaml: |
          # The shop
          cluster_check: true
          instances:
            - name: shop
              url: http://shop
      existingSecret: muster-datadog
      runners:
        env:
        - name: DD_API_KEY
          valueFrom:
            secretKeyRef:
              key: api-key
              name: keys
        replicas: 0
      settings:
        cluster_agent.upstream_url: https://dd-datadog-cluster-agent.prod.svc:5005
        cluster_name: shop
        outputs.datadog.enabled: true
        site: datadoghq.eu
        tags:
        - env:prod
      stockAgentNamespaces:
      - prod
      "
    `);
  });

  it("carry the settings about checks, from values, variables and the settings file, the last one winning", async () => {
    const { settings, values, left, notCarried } = await imported({
      datadog: {
        clusterName: "first",
        prometheusScrape: { enabled: true },
        containerExcludeMetrics: "name:nodes-only",
      },
      clusterAgent: {
        datadog_cluster_yaml: { cluster_name: "file", cluster_checks: { exclude_checks: ["ntp"] } },
        env: [
          { name: "DD_CLUSTER_NAME", value: "last" },
          { name: "DD_CLUSTER_CHECKS_EXTRA_TAGS", value: "a:1 b:2" },
          { name: "DD_LEADER_LEASE_NAME", value: "datadogs-own" },
          { name: "DD_CLUSTER_CHECKS_REBALANCE_PERIOD", value: "soon" },
        ],
      },
      clusterChecksRunner: {
        enabled: true,
        envDict: {
          NO_PROXY: "a,.svc",
          DD_PROXY_HTTPS: "http://new:3128",
          HTTPS_PROXY: "http://old:3128",
          DD_TAGS: "host:tag",
          DD_AD_CONFIG_POLL_INTERVAL: 30,
          DD_ADDITIONAL_ENDPOINTS: "{}",
        },
      },
    });
    expect(settings).toMatchObject({
      cluster_name: "last",
      tags: [],
      container_exclude_metrics: [],
      "cluster_checks.exclude_checks": ["ntp"],
      "cluster_checks.extra_tags": ["a:1", "b:2"],
      "cluster_checks.node_disconnect_timeout": 32_000,
      "prometheus_scrape.enabled": true,
      "prometheus_scrape.version": 2,
      "proxy.https": "http://new:3128",
      "proxy.no_proxy": ["a", ".svc"],
    });
    expect(JSON.stringify(values)).not.toContain("datadogs-own");
    expect(left).toContain("clusterAgent.env.DD_LEADER_LEASE_NAME");
    expect(left).toContain("datadog.containerExcludeMetrics");
    expect(notCarried).toMatch(
      /DD_ADDITIONAL_ENDPOINTS .* one Datadog organisation.*DD_CLUSTER_CHECKS_REBALANCE_PERIOD Bad value "soon"/,
    );
  });

  it("copy only the files that Datadog dispatches and does not generate", async () => {
    const { values, left, notCarried } = await imported({
      clusterAgent: {
        confd: {
          "redisdb.yaml": checkFile({ host: "a" }),
          "local.yaml": "instances: [{}]",
          "broken.yaml": "instances: [",
          "templated.yaml": checkFile({ host: "{{ .Values.host }}" }),
        },
        advancedConfd: {
          "tls.d": { "1.yaml": checkFile({ server: "a" }) },
          "orchestrator.d": { "1.yaml": checkFile({}) },
        },
      },
    });
    expect(Object.keys(values.confd)).toEqual(["redisdb.yaml", "tls.d/1.yaml"]);
    expect(left).toMatch(/orchestrator\.d\/?\.1\.yaml clusterAgent\.confd\.local\.yaml/);
    expect(notCarried).toMatch(
      /templated\.yaml It is a Helm template.*broken\.yaml Muster cannot read it\. Invalid YAML at line 1/,
    );
  });

  it("list a variable that is made of others, and give each name once", async () => {
    const env = [
      { name: "HOST", value: "db" },
      { name: "DSN", value: "postgres://$(HOST)" },
      fromSecret("DD_CLUSTER_NAME", "facts", "name"),
    ];
    const confd = { "postgres.yaml": checkFile({ cluster: "%%env_DD_CLUSTER_NAME%%" }) };
    const { values, notCarried } = await imported({ clusterAgent: { env, confd } });
    expect(values.clusterAgent.env.slice(1)).toEqual([env[2], env[0]]);
    expect(notCarried).toContain("DSN It is made of other variables");
  });

  it("keep Datadog from scraping Muster's results a second time", async () => {
    const { values } = await imported({ datadog: { prometheusScrape: { enabled: true } } });
    expect(values.runners.podAnnotations).toEqual({ "prometheus.io/scrape": "false" });
  });

  it("make Muster's runners trust the authority of Datadog's trust chain", async () => {
    const envDict = { DD_CLUSTER_TRUST_CHAIN_CA_CERT_FILE_PATH: "/ca/tls.crt" };
    const own = { envDict, ...volume("ca", "/ca") };
    const { values, settings } = await imported({ clusterAgent: own, clusterChecksRunner: { enabled: true, ...own } });
    expect(settings["cluster_trust_chain.ca_cert_file_path"]).toBe("/ca/tls.crt");
    expect(values.runners).toMatchObject(volume("ca", "/ca"));
    expect(values.runners.env).toContainEqual({ name: "MUSTER_CLUSTER_AGENT_CA_FILE", value: "/ca/tls.crt" });
  });

  it("pin the token only if the chart would make a new one", async () => {
    const lines = async (clusterAgent: object) => parse((await imported({ clusterAgent })).read("datadog-values.yaml"));
    expect((await lines({})).clusterAgent).toEqual({ tokenExistingSecret: "muster-datadog" });
    expect((await lines({ token: "t".repeat(32) })).clusterAgent).toBeUndefined();
    expect((await imported({ clusterAgent: { tokenExistingSecret: "mine" } })).read("prepare.sh")).toContain(
      "get secret mine ",
    );
  });

  it("carry labels and annotations as tags, wherever they are written", async () => {
    const { settings } = await imported({
      datadog: {
        namespaceLabelsAsTags: { "example.com/team": "team" },
        kubernetesResourcesLabelsAsTags: { services: { app: "app" } },
        podAnnotationsAsTags: {},
        env: [{ name: "DD_KUBERNETES_POD_LABELS_AS_TAGS", value: '{"*": "pod_%%label%%"}' }],
      },
      clusterAgent: { datadog_cluster_yaml: { kubernetes_namespace_annotations_as_tags: { pager: "pager" } } },
    });
    expect(settings).toMatchObject({
      kubernetes_namespace_labels_as_tags: { "example.com/team": "team" },
      kubernetes_namespace_annotations_as_tags: { pager: "pager" },
      kubernetes_resources_labels_as_tags: { services: { app: "app" } },
      kubernetes_pod_labels_as_tags: { "*": "pod_%%label%%" },
    });
  });

  it("may be those of a chart that depends on Datadog's", async () => {
    const { settings, read } = await imported({
      datadog: { fullnameOverride: "dd", datadog: { clusterName: "shop" } },
    });
    expect(settings).toMatchObject({
      cluster_name: "shop",
      "cluster_agent.upstream_url": "https://dd-cluster-agent.datadog.svc:5005",
    });
    expect(parse(read("datadog-values.yaml"))).toHaveProperty(
      "datadog.clusterChecksRunner.envDict.DD_CLUSTER_AGENT_URL",
    );
  });

  it("open Datadog's network policy to Muster, and add none where there is none", async () => {
    expect((await imported({ datadog: { networkPolicy: { create: true } } })).read("prepare.sh")).toContain(
      "app: datadog-cluster-agent",
    );
    expect((await imported({ datadog: {} })).read("prepare.sh")).not.toContain("NetworkPolicy");
  });
});

describe("secrets", () => {
  const endpoints = { advanced_ad_identifiers: [{ kube_endpoints: { name: "db", namespace: "shop" } }] };
  const input = {
    datadog: {
      apiKey: "s3cret-1",
      appKey: "s3cret-2",
      env: [{ name: "DD_PROXY_HTTPS", value: "http://u:s3cret-3@proxy" }],
      prometheusScrape: { enabled: true, additionalConfigs: [{ configurations: [{ password: "in-a-check" }] }] },
    },
    clusterAgent: {
      token: "s3cret-4",
      envDict: { DB_PASSWORD: "s3cret-5", REGION: "north", DD_APP_KEY: "s3cret-6" },
      datadog_cluster_yaml: { dd_url: "https://u:s3cret-7@relay", additional_endpoints: { "https://a": ["s3cret-8"] } },
      confd: {
        "postgres.yaml": checkFile({ password: "in-a-check" }),
        "mysql.yaml": checkFile({ password: "in-a-check" }, endpoints),
        "redisdb.yaml": checkFile({ password: "%%env_DB_PASSWORD%%", auth_token: "ENC[file@/a]", passive: true }),
      },
    },
  };

  it("stay out of the output, and reach Muster through Secrets", async () => {
    const { everything, values, read, notCarried } = await imported(input);
    expect(everything).not.toMatch(/s3cret|in-a-check/);
    const shared = [
      fromSecret("DD_API_KEY", "datadog", "api-key"),
      fromSecret("DD_PROXY_HTTPS", "muster-datadog", "DD_PROXY_HTTPS"),
    ];
    expect(values.runners.env).toEqual(shared);
    expect(values.clusterAgent.env).toEqual([
      ...shared,
      fromSecret("DB_PASSWORD", "muster-datadog", "DB_PASSWORD"),
      { name: "REGION", value: "north" },
    ]);
    expect(read("prepare.sh")).toMatch(
      /daemonset\/datadog .*DD_PROXY_HTTPS.*\n.*deployment\/datadog-cluster-agent .*DB_PASSWORD/,
    );
    expect(Object.keys(values.confd)).toEqual(["redisdb.yaml"]);
    expect(notCarried).toMatch(
      /postgres\.yaml .* Meanwhile Muster takes .*mysql\.yaml .* stop at the switch.*dd_url .*additionalConfigs/,
    );
  });

  it("are known by their use, when a variable's name does not tell", async () => {
    const confd = { "postgres.yaml": checkFile({ password: "%%env_PG%%", url: "http://u:%%env_WEB%%@a" }) };
    const { everything, values } = await imported({
      clusterAgent: { confd, envDict: { PG: "s3cret", WEB: "s3cret" } },
    });
    expect(everything).not.toContain("s3cret");
    expect(values.clusterAgent.env.slice(1)).toEqual(
      ["PG", "WEB"].map((name) => fromSecret(name, "muster-datadog", name)),
    );
  });

  it("in checks are copied when the user asks for that, and no others", async () => {
    const { everything, values, settings } = await imported(input, ["--with-secrets"]);
    expect(Object.keys(values.confd)).toEqual(["mysql.yaml", "postgres.yaml", "redisdb.yaml"]);
    expect(settings["prometheus_scrape.checks"]).toHaveLength(1);
    expect(everything).not.toContain("s3cret");
  });

  const confd = { "postgres.yaml": checkFile({ password: "ENC[k8s_secret@shop/db/password]" }) };

  it("of Datadog's usual backend are granted by name", async () => {
    const secretBackend = { ...builtIn, roles: [{ namespace: "data", secrets: ["kafka"] }, { namespace: "all" }] };
    const { values, settings } = await imported({ datadog: { secretBackend }, clusterAgent: { confd } });
    expect(values).toMatchObject({ secretNames: ["data/kafka", "shop/db"], secretNamespaces: ["all"] });
    expect(settings).toMatchObject({
      secret_backend_command: "",
      "annotations.allowed_secrets": ["k8s_secret@data/kafka/*"],
    });
  });

  it("of a backend on a volume are read by that backend", async () => {
    const secretBackend = { command: "/backend/read", arguments: "--vault a" };
    const { values, settings } = await imported({
      datadog: { secretBackend },
      clusterAgent: volume("backend", "/backend"),
    });
    expect(values.clusterAgent).toMatchObject(volume("backend", "/backend"));
    expect(settings).toMatchObject({
      secret_backend_command: "/backend/read",
      secret_backend_arguments: ["--vault", "a"],
    });
  });

  it.each([{ command: "/readsecret.sh" }, { type: "aws.secrets" }])(
    "of the backend %j are left to Datadog",
    async (secretBackend) => {
      const { values, settings, notCarried } = await imported({ datadog: { secretBackend }, clusterAgent: { confd } });
      expect([values.confd, values.secretNames]).toEqual([undefined, undefined]);
      expect(settings).toMatchObject({ secret_backend_command: "", secret_backend_skip_checks: true });
      expect(notCarried).toMatch(
        /postgres\.yaml Its secrets need Datadog's backend.*datadog\.secretBackend\.\w+ Muster's image lacks/,
      );
    },
  );
});

describe("annotations", () => {
  const input = {
    datadog: { secretBackend: builtIn },
    clusterAgent: { envDict: { REGION: "north", UNUSED: "x" } },
    clusterChecksRunner: { enabled: true, ...volume("certs", "/certs") },
  };

  it("are allowed what the input offers them", async () => {
    const { values, warnings } = await imported(input);
    expect(values.settings.annotations).toEqual({ allowed_env_vars: ["REGION", "UNUSED"], allowed_paths: ["/certs"] });
    expect(values.runners).toMatchObject(volume("certs", "/certs"));
    expect(warnings).toContain("add --manifests");
  });

  it("are allowed exactly what they use, given the Services", async () => {
    const instance = {
      url: "https://%%host%%/%%env_REGION%%",
      tls_ca_cert: "/certs/ca.pem",
      username: "ENC[k8s_secret@%%kube_namespace%%/own/user]",
      password: "ENC[k8s_secret@shared/web/password]",
    };
    const checks = JSON.stringify({
      http_check: { instances: [instance] },
      ceph: { instances: [{ ceph_cmd: "/bin/ceph" }] },
    });
    const metadata = { name: "cart", namespace: "shop", annotations: { "ad.datadoghq.com/endpoints.checks": checks } };
    const files = { "cluster.yaml": stringify({ apiVersion: "v1", kind: "Service", metadata, spec: {} }) };
    const { values, warnings, notCarried } = await imported(input, ["--manifests", "cluster.yaml"], files);
    expect(values.settings.annotations).toEqual({
      allowed_env_vars: ["REGION"],
      allowed_paths: ["/certs/ca.pem"],
      allowed_secrets: ["k8s_secret@shared/web/password"],
    });
    expect(values.secretNames).toEqual(["shared/web", "shop/own"]);
    expect(JSON.stringify(values)).not.toContain("UNUSED");
    expect(warnings).toMatch(/shop\/cart.* every annotation may use/);
    expect(notCarried).toMatch(/shop\/cart.* It runs a program/);

    const confined = { datadog: { secretBackend: { ...builtIn, enableGlobalPermissions: false } } };
    const denied = await imported(confined, ["--manifests", "cluster.yaml"], files);
    expect([denied.values.secretNames, denied.settings["annotations.allowed_secrets"]]).toEqual([["shop/own"], []]);
    expect(denied.notCarried).toContain("the Secret shared/web");
  });
});

describe("a DatadogAgent", () => {
  const resource = (spec: object) => ({
    apiVersion: "datadoghq.com/v2alpha1",
    kind: "DatadogAgent",
    metadata: { name: "dd", namespace: "ops" },
    spec,
  });

  it("carries labels as tags, and says which give Muster's checks none", async () => {
    const byResource = { namespaces: { team: "team" }, "deployments.apps": { tier: "tier" } };
    const global = {
      podLabelsAsTags: { app: "app" },
      kubernetesResourcesLabelsAsTags: byResource,
      nodeLabelsAsTags: { pool: "pool" },
      env: [{ name: "DD_CONTAINER_ENV_AS_TAGS", value: '{"RELEASE": "release"}' }],
    };
    const { settings, everything } = await imported(resource({ global }));
    expect(settings).toMatchObject({
      kubernetes_pod_labels_as_tags: { app: "app" },
      kubernetes_resources_labels_as_tags: byResource,
    });
    for (const note of [/nodeLabelsAsTags\W+Datadog's Agents/, /of deployments.apps give/, /no container runtime/])
      expect(everything).toMatch(note);
  });

  it("gives the operator's names, and the files of its ConfigMap", async () => {
    const agent = resource({
      global: {
        clusterName: "shop",
        credentials: { apiKey: "s3cret" },
        clusterAgentTokenSecret: { secretName: "mine", keyName: "t" },
      },
      features: {
        prometheusScrape: { enabled: true, additionalConfigs: "- configurations: [{timeout: 5}]" },
        apm: { enabled: true },
      },
      override: {
        clusterAgent: { extraConfd: { configMap: { name: "checks", items: [{ key: "a", path: "tls.d/a.yaml" }] } } },
      },
    });
    const configMap = { kind: "ConfigMap", metadata: { name: "checks" }, data: { a: checkFile({ server: "a" }) } };
    const { values, settings, read, everything, left } = await imported({ kind: "List", items: [agent, configMap] });
    expect(settings).toMatchObject({
      cluster_name: "shop",
      "cluster_agent.upstream_url": "https://dd-cluster-agent.ops.svc:5005",
      "prometheus_scrape.checks": [{ configurations: [{ timeout: 5 }] }],
    });
    expect(values).toMatchObject({
      confd: { "tls.d/a.yaml": configMap.data.a },
      runners: { env: [fromSecret("DD_API_KEY", "dd-secret", "api_key")] },
    });
    expect(read("prepare.sh")).toContain(`kubectl -n ops get secret mine -o go-template='{{index .data "t" `);
    expect(everything).not.toContain("s3cret");
    expect(left).toContain("spec.features.apm");
    expect((await imported(agent)).notCarried).toContain("in the ConfigMap checks");
  });

  it("is switched by a patch that leaves its variables alone", async () => {
    const { read } = await imported(
      resource({
        features: { clusterChecks: { useClusterChecksRunners: true } },
        override: { nodeAgent: { env: [{ name: "A", value: "1" }] } },
      }),
    );
    const value = { name: "DD_CLUSTER_AGENT_URL", value: "https://muster-cluster-agent.ops.svc:5005" };
    expect(parse(read("datadog-switch.yaml"))).toEqual([
      { op: "add", path: "/spec/override/nodeAgent/env/-", value },
      { op: "add", path: "/spec/override/clusterChecksRunner", value: {} },
      { op: "add", path: "/spec/override/clusterChecksRunner/env", value: [] },
      { op: "add", path: "/spec/override/clusterChecksRunner/env/-", value },
    ]);
    expect(parse(read("datadog-back.yaml")).slice(0, 2)).toEqual([
      { op: "test", path: "/spec/override/nodeAgent/env/1", value },
      { op: "remove", path: "/spec/override/nodeAgent/env/1" },
    ]);
  });
});

it("keeps the input's text from becoming a value of its own", async () => {
  const cwd = tempFolder({ "in.yaml": JSON.stringify({ datadog: { "a\nimage: x\u2028image: y\u0085image: z": 1 } }) });
  const { stdout } = await run(cwd);
  expect(stdout.split(/[\n\u0085\u2028]/).filter((line) => line.includes("image: ") && !line.startsWith("#"))).toEqual(
    [],
  );
});

it("does not write over edited files", async () => {
  const { cwd, read } = await imported({ datadog: {} });
  expect((await run(cwd, "-o", "out")).code).toBe(0);
  writeFileSync(join(cwd, "out/muster-values.yaml"), "edited");
  expect((await run(cwd, "-o", "out")).stderr).toContain("exists, with other content");
  expect(read("muster-values.yaml")).toBe("edited");
});

it.each([
  ["", "helm get values"],
  ["api_key: s3cret", "neither the values"],
  ["datadog: [s3cret", "in.yaml: Invalid YAML at line 1"],
  ["datadog: s3cret", "datadog must be a mapping"],
  ["clusterAgent: {env: {A: s3cret}}", "clusterAgent.env must be a list"],
  ["clusterAgent: {enabled: 'false'}", "must be true or false"],
  ["clusterAgent: {enabled: false}", "no cluster checks to import"],
  ["clusterAgent: {tokenExistingSecret: 'a; s3cret'}", "must be a Kubernetes name"],
  ["datadog: {}\nexistingClusterAgent: {join: true}", "the release that has the Cluster Agent"],
  ["{kind: DatadogAgent, apiVersion: datadoghq.com/v1alpha1}", "v2alpha1"],
  ["kind: DatadogAgent\n---\nkind: DatadogAgent", "one at a time"],
])("refuses %j", async (text, reason) => {
  const { code, stdout, stderr } = await run(tempFolder({ "in.yaml": text }));
  expect([code, stdout, stderr]).toEqual([1, "", expect.stringContaining(reason)]);
  expect(stderr).not.toContain("s3cret");
});
