/** Reads the values of Datadog's Helm chart. What they leave out has the chart's default. */
import { isMapping, type Mapping, mapStrings, type Value } from "../../integration/value.js";
import { toYaml } from "../../integration/yaml-writer.js";
import type { Input } from "./input.js";
import {
  type CheckFile,
  type Installation,
  labelTagVariables,
  notCarried,
  serviceUrl,
  sharedSecret,
  urlVariable,
  type Variable,
  variablesAt,
  variablesFor,
  variablesInFile,
  type Workload,
} from "./installation.js";

export interface Release {
  readonly name: string;
  readonly namespace: string;
  /** The values are those of a chart that has Datadog's as its dependency `datadog`. */
  readonly isSubchart: boolean;
}

export function readHelmValues(input: Input, release: Release): Installation {
  const { name, namespace } = release;
  const fullname = fullnameOf(input, name);
  if (input.flag("existingClusterAgent.join")) {
    input.refuse("existingClusterAgent.join", "is on. Import the values of the release that has the Cluster Agent");
  }
  if (!input.flag("clusterAgent.enabled", true)) {
    input.refuse("clusterAgent.enabled", "is off, so there are no cluster checks to import. See docs/deploy.md");
  }
  if (!input.flag("datadog.clusterChecks.enabled", true)) {
    input.warnings.push({ path: "datadog.clusterChecks.enabled", message: notCarried.noClusterChecks });
  }
  input.skipIfSet("fips.enabled", notCarried.fips);
  input.skipIfSet("useFIPSAgent", notCarried.fips);
  input.skipIfSet("clusterAgent.celWorkloadExclude", notCarried.cel);
  input.skipIfSet("datadog.checksd", notCarried.checksd);

  // The chart has put these into its Secrets, from where Muster takes them.
  const [apiKey, token] = [input.text("datadog.apiKey"), input.text("clusterAgent.token")];
  const tokenSecret = input.name("clusterAgent.tokenExistingSecret");
  const keyVariable = apiKey?.startsWith("ENC[") ? [{ path: "datadog.apiKey", name: "DD_API_KEY", value: apiKey }] : [];
  const hasRunners = input.flag("clusterChecksRunner.enabled");
  const hasPolicy = ["datadog", "clusterAgent"].map((parent) => input.flag(`${parent}.networkPolicy.create`));
  return {
    namespace,
    service: `${fullname}-cluster-agent`,
    token: { name: tokenSecret ?? `${fullname}-cluster-agent`, key: "token" },
    apiKey: { name: input.text("datadog.apiKeyExistingSecret") ?? fullname, key: "api-key" },
    clusterAgent: {
      path: "clusterAgent",
      resource: `deployment/${fullname}-cluster-agent`,
      container: "cluster-agent",
      variables: [...keyVariable, ...clusterAgentVariables(input, release)],
      mountsPath: "clusterAgent.volumeMounts",
    },
    agents: hasRunners ? runnersOf(input, fullname) : nodeAgentsOf(input, fullname),
    hasRunners,
    envFrom: [...input.mappings("datadog.envFrom"), ...input.mappings("clusterAgent.envFrom")],
    checkFiles: checkFilesOf(input, release),
    secretRoles: input.mappings("datadog.secretBackend.roles"),
    readsAllSecrets: input.flag("datadog.secretBackend.enableGlobalPermissions", true),
    guardedPods: hasPolicy.includes(true) ? { app: `${fullname}-cluster-agent` } : undefined,
    switchOver: {
      file: "datadog-values.yaml",
      text: switchValues(release, token === undefined && tokenSecret === undefined),
      command: `helm upgrade ${name} ${release.isSubchart ? '"$CHART"' : "datadog/datadog"} -n ${namespace} --version "$VERSION" --reuse-values -f datadog-values.yaml --wait`,
    },
    goBack: { command: `helm rollback ${name} -n ${namespace} --wait` },
  };
}

/** The prefix of the names of the release's objects, by Helm's usual rule. */
function fullnameOf(input: Input, release: string): string {
  const chart = input.name("nameOverride") ?? "datadog";
  const name = input.name("fullnameOverride") ?? (release.includes(chart) ? release : `${release}-${chart}`);
  return name.slice(0, 63).replace(/-$/, "");
}

/** Helm merges mappings and replaces lists, so `envDict` leaves the user's own variables as they are. */
function switchValues({ namespace, isSubchart }: Release, hasRandomToken: boolean): string {
  const envDict = { [urlVariable]: serviceUrl("muster-cluster-agent", namespace) };
  const values: Mapping = {
    agents: { containers: { agent: { envDict } } },
    clusterChecksRunner: { envDict },
    ...(hasRandomToken && { clusterAgent: { tokenExistingSecret: sharedSecret } }),
  };
  const why = "# Without tokenExistingSecret, each upgrade would make a new token, which Muster would not know.\n";
  return (hasRandomToken ? why : "") + toYaml(isSubchart ? { datadog: values } : values);
}

function clusterAgentVariables(input: Input, release: Release): Variable[] {
  const templated = variablesFor(input, "datadog", { clusterName: "DD_CLUSTER_NAME", tags: "DD_TAGS" }).flatMap(
    (variable) => {
      const value = expand(input, variable.path, variable.value ?? null, release);
      return value === undefined ? [] : { ...variable, value };
    },
  );
  return [
    ...variablesInFile(input.value("clusterAgent.datadog_cluster_yaml"), "clusterAgent.datadog_cluster_yaml"),
    ...templated,
    ...variablesFor(input, "datadog", labelTagVariables),
    ...variablesFor(input, "datadog", { site: "DD_SITE", dd_url: "DD_DD_URL", logLevel: "DD_LOG_LEVEL" }),
    ...variablesFor(input, "datadog.secretBackend", {
      command: "DD_SECRET_BACKEND_COMMAND",
      arguments: "DD_SECRET_BACKEND_ARGUMENTS",
      timeout: "DD_SECRET_BACKEND_TIMEOUT",
      refreshInterval: "DD_SECRET_REFRESH_INTERVAL",
      type: "DD_SECRET_BACKEND_TYPE",
    }),
    ...scrapeVariables(input),
    ...variablesFor(input, "clusterAgent", {
      containerInclude: "DD_CONTAINER_INCLUDE",
      containerExclude: "DD_CONTAINER_EXCLUDE",
    }),
    ...ownVariables(input, "clusterAgent"),
  ];
}

function scrapeVariables(input: Input): Variable[] {
  const path = "datadog.prometheusScrape";
  if (!input.flag(`${path}.enabled`)) return [];
  return [
    { path, name: "DD_PROMETHEUS_SCRAPE_ENABLED", value: true },
    // The chart's default is not the Agent's, which Muster follows.
    { path, name: "DD_PROMETHEUS_SCRAPE_VERSION", value: input.value(`${path}.version`) ?? 2 },
    ...variablesFor(input, path, {
      serviceEndpoints: "DD_PROMETHEUS_SCRAPE_SERVICE_ENDPOINTS",
      additionalConfigs: "DD_PROMETHEUS_SCRAPE_CHECKS",
    }),
  ];
}

function ownVariables(input: Input, parent: string): Variable[] {
  const fromDict = Object.entries(input.mapping(`${parent}.envDict`)).map(([name, value]): Variable => {
    const given = isMapping(value) ? { value: value.value, valueFrom: value.valueFrom } : { value: value ?? undefined };
    return { path: `${parent}.envDict.${name}`, name, ...given };
  });
  return [...variablesAt(input, `${parent}.env`), ...fromDict];
}

function runnersOf(input: Input, fullname: string): Workload {
  const path = "clusterChecksRunner";
  const resource = `deployment/${fullname}-clusterchecks`;
  return {
    path,
    resource,
    container: "agent",
    variables: ownVariables(input, path),
    mountsPath: `${path}.volumeMounts`,
  };
}

function nodeAgentsOf(input: Input, fullname: string): Workload {
  const variables = [...ownVariables(input, "datadog"), ...ownVariables(input, "agents.containers.agent")];
  const resource = `daemonset/${fullname}`;
  return { path: "agents", resource, container: "agent", variables, mountsPath: "agents.volumeMounts" };
}

function checkFilesOf(input: Input, release: Release): CheckFile[] {
  const plain = Object.entries(input.mapping("clusterAgent.confd")).flatMap(([name, written]) => {
    const path = `clusterAgent.confd.${name}`;
    const content = expand(input, path, written, release);
    return content === undefined ? [] : { path, name, content };
  });
  const inFolders = Object.entries(input.mapping("clusterAgent.advancedConfd")).flatMap(([folder, files]) => {
    const path = `clusterAgent.advancedConfd.${folder}`;
    if (files !== null && !isMapping(files)) input.refuse(path, "must be a mapping of file names to their text");
    return Object.entries(files ?? {}).map(([name, content]) => ({
      path: `${path}.${name}`,
      name: `${folder}/${name}`,
      content,
    }));
  });
  return [...plain, ...inFolders];
}

/** Datadog's chart takes some values as Helm templates, and Muster's does not. Undefined if one is left unexpanded. */
function expand(input: Input, path: string, written: Value, { name, namespace }: Release): Value | undefined {
  let isPlain = true;
  const value = mapStrings(written, (text) => {
    const expanded = text.replace(/\{\{ ?\$?\.Release\.Name(space)? ?\}\}/g, (_all, space) =>
      space ? namespace : name,
    );
    isPlain &&= !expanded.includes("{{");
    return expanded;
  });
  if (isPlain) return value;
  input.notCarried.push({ path, message: 'It is a Helm template. Copy what "helm get manifest" shows for it.' });
  return undefined;
}
