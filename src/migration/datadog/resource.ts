/** Reads a `DatadogAgent` resource of Datadog's operator. */
import { isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { toYaml } from "../../integration/yaml-writer.js";
import type { Input } from "./input.js";
import {
  type CheckFile,
  type Installation,
  labelTagVariables,
  notCarried,
  parseInner,
  type SecretKey,
  serviceUrl,
  urlVariable,
  type Variable,
  variablesAt,
  variablesFor,
  variablesInFile,
  type Workload,
} from "./installation.js";

const global = "spec.global";
const clusterAgent = "spec.override.clusterAgent";

/** `others` are the further objects of the file, among which may be the ConfigMap with the check files. */
export function readResource(input: Input, others: readonly Mapping[], givenNamespace?: string): Installation {
  if (input.text("apiVersion") !== "datadoghq.com/v2alpha1") {
    input.refuse("apiVersion", 'must be datadoghq.com/v2alpha1, which "kubectl get datadogagent -o yaml" gives');
  }
  const name = input.name("metadata.name") ?? input.refuse("metadata.name", "is missing");
  const namespace = givenNamespace ?? input.name("metadata.namespace") ?? "datadog";
  if (input.flag(`${clusterAgent}.disabled`)) {
    input.refuse(`${clusterAgent}.disabled`, "is on, so there are no cluster checks to import. See docs/deploy.md");
  }
  if (!input.flag("spec.features.clusterChecks.enabled", true)) {
    input.warnings.push({ path: "spec.features.clusterChecks.enabled", message: notCarried.noClusterChecks });
  }
  input.skipIfSet(`${global}.fips.enabled`, notCarried.fips);
  input.skipIfSet(`${global}.useFIPSAgent`, notCarried.fips);
  input.skipIfSet(`${clusterAgent}.celWorkloadExclude`, notCarried.cel);
  // The operator has put the last two into its Secrets, from where Muster takes them.
  for (const path of ["kind", "metadata", "status", `${global}.clusterAgentToken`]) input.value(path);
  const apiKey = { path: `${global}.credentials.apiKey`, name: "DD_API_KEY" };
  const keyHandle = input.text(apiKey.path)?.match(/^ENC\[.*/)?.[0];

  const hasRunners = input.flag("spec.features.clusterChecks.useClusterChecksRunners");
  const agents = hasRunners
    ? workloadOf(input, "clusterChecksRunner", "deployment", `${name}-cluster-checks-runner`)
    : workloadOf(input, "nodeAgent", "daemonset", `${name}-agent`);
  input.skipIfSet(`${agents.path}.extraChecksd`, notCarried.checksd);
  const own = workloadOf(input, "clusterAgent", "deployment", `${name}-cluster-agent`);
  const labels = { "agent.datadoghq.com/name": name, "agent.datadoghq.com/component": "cluster-agent" };
  return {
    namespace,
    service: `${name}-cluster-agent`,
    token: secretKeyAt(input, `${global}.clusterAgentTokenSecret`, { name: `${name}-token`, key: "token" }),
    apiKey: secretKeyAt(input, `${global}.credentials.apiSecret`, { name: `${name}-secret`, key: "api_key" }),
    clusterAgent: {
      ...own,
      variables: [...(keyHandle ? [{ ...apiKey, value: keyHandle }] : []), ...globalVariables(input), ...own.variables],
    },
    agents,
    hasRunners,
    envFrom: input.mappings(`${clusterAgent}.envFrom`),
    checkFiles: checkFilesOf(input, others),
    secretRoles: input.mappings(`${global}.secretBackend.roles`),
    readsAllSecrets: input.flag(`${global}.secretBackend.enableGlobalPermissions`),
    guardedPods: input.flag(`${global}.networkPolicy.create`) ? labels : undefined,
    ...stepsOf(input, name, namespace, hasRunners),
  };
}

function secretKeyAt(input: Input, path: string, fallback: SecretKey): SecretKey {
  const [name, key = fallback.key] = [input.name(`${path}.secretName`), input.text(`${path}.keyName`)];
  if (!/^[\w.-]+$/.test(key)) input.refuse(`${path}.keyName`, 'may have only letters, digits, "-", "_" and "."');
  return name === undefined ? fallback : { name, key };
}

function workloadOf(input: Input, component: string, kind: string, defaultName: string): Workload {
  const path = `spec.override.${component}`;
  const container = component === "clusterAgent" ? "cluster-agent" : "agent";
  return {
    path,
    resource: `${kind}/${input.name(`${path}.name`) ?? defaultName}`,
    container,
    variables: [global, path, `${path}.containers.${container}`].flatMap((at) => variablesAt(input, `${at}.env`)),
    mountsPath: `${path}.containers.${container}.volumeMounts`,
  };
}

function globalVariables(input: Input): Variable[] {
  const filePath = `${clusterAgent}.customConfigurations`;
  const file = input.mapping(filePath)["datadog-cluster.yaml"];
  const { configData, configMap } = isMapping(file) ? file : ({} as Mapping);
  if (configMap) input.notCarried.push({ path: filePath, message: "It is in a ConfigMap. Copy its settings by hand." });
  return [
    ...variablesInFile(parseInner(input, filePath, configData), filePath),
    ...variablesFor(input, global, {
      clusterName: "DD_CLUSTER_NAME",
      tags: "DD_TAGS",
      ...labelTagVariables,
      site: "DD_SITE",
      "endpoint.url": "DD_DD_URL",
      logLevel: "DD_LOG_LEVEL",
      "secretBackend.command": "DD_SECRET_BACKEND_COMMAND",
      "secretBackend.args": "DD_SECRET_BACKEND_ARGUMENTS",
      "secretBackend.timeout": "DD_SECRET_BACKEND_TIMEOUT",
      "secretBackend.refreshInterval": "DD_SECRET_REFRESH_INTERVAL",
      "secretBackend.type": "DD_SECRET_BACKEND_TYPE",
    }),
    ...scrapeVariables(input),
  ];
}

function scrapeVariables(input: Input): Variable[] {
  const path = "spec.features.prometheusScrape";
  if (!input.flag(`${path}.enabled`)) return [];
  const rulesPath = `${path}.additionalConfigs`;
  const rules = parseInner(input, rulesPath, input.value(rulesPath));
  return [
    { path, name: "DD_PROMETHEUS_SCRAPE_ENABLED", value: true },
    { path, name: "DD_PROMETHEUS_SCRAPE_VERSION", value: input.value(`${path}.version`) ?? 2 },
    ...variablesFor(input, path, { enableServiceEndpoints: "DD_PROMETHEUS_SCRAPE_SERVICE_ENDPOINTS" }),
    ...(rules ? [{ path: rulesPath, name: "DD_PROMETHEUS_SCRAPE_CHECKS", value: rules }] : []),
  ];
}

function checkFilesOf(input: Input, others: readonly Mapping[]): CheckFile[] {
  const path = `${clusterAgent}.extraConfd`;
  const fileOf = (name: string, content: Value = null): CheckFile => ({ path: `${path}.${name}`, name, content });
  const [inline, mapName] = [input.mapping(`${path}.configDataMap`), input.text(`${path}.configMap.name`)];
  const items = input.mappings(`${path}.configMap.items`);
  // The operator prefers the ConfigMap.
  if (mapName === undefined) return Object.entries(inline).map(([name, content]) => fileOf(name, content));
  const data = others.find(
    ({ kind, metadata }) => kind === "ConfigMap" && isMapping(metadata) && metadata.name === mapName,
  )?.data;
  if (!isMapping(data)) {
    const message = `Its files are in the ConfigMap ${mapName}. Add that to the input, after a line "---".`;
    input.notCarried.push({ path, message });
    return [];
  }
  if (items.length === 0) return Object.entries(data).map(([name, content]) => fileOf(name, content));
  return items.map((item) => fileOf(String(item.path), data[String(item.key)]));
}

/** JSON patches, since a merge patch would have to repeat the variables that are there, secrets included. */
function stepsOf(
  input: Input,
  name: string,
  namespace: string,
  hasRunners: boolean,
): Pick<Installation, "switchOver" | "goBack"> {
  const variable = { name: urlVariable, value: serviceUrl("muster-cluster-agent", namespace) };
  const [forth, back]: [Mapping[], Mapping[]] = [[], []];
  const created = new Set<string>();
  const isMissing = (path: string): boolean => input.peek(path) === undefined && !created.has(path);
  const pointer = (path: string): string => `/${path.replaceAll(".", "/")}`;
  for (const component of ["nodeAgent", ...(hasRunners ? ["clusterChecksRunner"] : [])]) {
    const env = `spec.override.${component}.env`;
    for (const path of ["spec", "spec.override", `spec.override.${component}`, env].filter(isMissing)) {
      forth.push({ op: "add", path: pointer(path), value: path === env ? [] : {} });
      created.add(path);
    }
    const present = input.peek(env);
    const last = pointer(`${env}.${isList(present) ? present.length : 0}`);
    forth.push({ op: "add", path: pointer(`${env}.-`), value: variable });
    back.push({ op: "test", path: last, value: variable }, { op: "remove", path: last });
  }
  const step = (file: string, patch: Mapping[]): Installation["switchOver"] => ({
    file,
    text: toYaml(patch),
    command: `kubectl -n ${namespace} patch datadogagent ${name} --type json --patch-file ${file}`,
  });
  return { switchOver: step("datadog-switch.yaml", forth), goBack: step("datadog-back.yaml", back) };
}
