/** From Datadog's Helm values or `DatadogAgent` resource to Muster's values, and the steps of the switch. */
import { isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { handlesOf } from "../../secrets/handles.js";
import { readDocuments } from "../documents.js";
import { copyCheckFiles } from "./check-files.js";
import { readHelmValues } from "./helm-values.js";
import { Input, isName, type Note } from "./input.js";
import { type Installation, serviceUrl, sharedSecret } from "./installation.js";
import { type AnnotationUse, secretVariablesIn, variablesIn } from "./needs.js";
import { type Mounts, mountsOf, placementOf } from "./pod-fields.js";
import { prepareScript } from "./prepare-script.js";
import { readResource } from "./resource.js";
import {
  applyBackend,
  backendOf,
  guessedLimits,
  limitsFor,
  secretGrants,
  withoutDeniedSecrets,
} from "./secret-access.js";
import { CarriedSettings, type VariableUse } from "./settings.js";

interface ImportOptions {
  readonly namespace: string | undefined;
  readonly release: string | undefined;
  /** Undefined if the cluster's Services were not given. */
  readonly annotations: readonly AnnotationUse[] | undefined;
  /** Whether secrets that the input has in plain text may appear in the values. */
  readonly withSecrets: boolean;
}

export interface Imported extends Pick<Installation, "namespace" | "service" | "switchOver" | "goBack"> {
  readonly values: Mapping;
  readonly prepare: string;
  readonly notCarried: readonly Note[];
  readonly warnings: readonly Note[];
  /** The paths of the other settings, which go on working in Datadog. */
  readonly untouched: readonly string[];
}

export async function importFrom(file: string, options: ImportOptions): Promise<Imported> {
  const { withSecrets } = options;
  const { input, datadog } = await readInstallation(file, options);
  const annotations = options.annotations?.map((use) => withoutDeniedSecrets(input, datadog, use));
  const { namespace, clusterAgent, agents } = datadog;
  const mounts = { clusterAgent: mountsOf(input, clusterAgent), agents: mountsOf(input, agents) };
  const backend = backendOf(datadog, mounts.clusterAgent);
  const confd = await copyCheckFiles(input, datadog.checkFiles, {
    withSecrets,
    hasBackend: backend.kind !== "foreign",
  });

  const operatorInput = [Object.values(confd), clusterAgent.variables.map(({ value }) => value ?? null)];
  const carried = new CarriedSettings(input, datadog, withSecrets);
  await carried.addAgents(agents);
  await carried.addClusterAgent(clusterAgent, variableUses(datadog, operatorInput, annotations));
  applyBackend(input, backend, carried.settings);
  if (datadog.envFrom.length > 0) {
    const message = "Muster's cluster agents read the DD_* variables in it too, and its runners do not.";
    input.warnings.push({ path: "envFrom", message });
  }

  const variables = carried.templateEnv().map(({ name }) => String(name));
  const handles = [...handlesOf(operatorInput), ...(annotations ?? []).flatMap((use) => use.handles)];
  const values = withoutEmpty({
    existingSecret: sharedSecret,
    settings: withoutEmpty({
      ...Object.fromEntries(carried.settings),
      "cluster_agent.upstream_url": serviceUrl(datadog.service, namespace),
      "outputs.datadog.enabled": true,
      annotations: withoutEmpty(
        annotations
          ? limitsFor(input, annotations)
          : guessedLimits(input, datadog, { variables, mounts: mounts.agents }),
      ),
    }),
    confd,
    ...(backend.kind === "built-in" || backend.kind === "mounted" ? secretGrants(datadog, handles) : {}),
    stockAgentNamespaces: [namespace],
    ...workloadValues(input, datadog, carried, mounts),
  });
  const { service, switchOver, goBack } = datadog;
  const notes = { notCarried: input.notCarried, warnings: input.warnings, untouched: input.untouched() };
  return { namespace, service, switchOver, goBack, values, prepare: prepareScript(datadog, carried.copied), ...notes };
}

function variableUses(
  { checkFiles }: Installation,
  operatorInput: Value,
  annotations: readonly AnnotationUse[] | undefined,
): (name: string) => VariableUse {
  const uses = annotations ?? [];
  const read = new Set([...variablesIn(operatorInput), ...uses.flatMap(({ variables }) => variables)]);
  // A file that is not copied still tells that a variable is a secret.
  const written = [operatorInput, checkFiles.map(({ content }) => content)];
  const secret = new Set([...secretVariablesIn(written), ...uses.flatMap(({ secretVariables }) => secretVariables)]);
  return (name) => {
    // Any variable that is not Datadog's own may be there for an annotation that was not given.
    const isRead = read.has(name) || (annotations === undefined && !/^DD_|_proxy$/i.test(name));
    if (!isRead) return "unread";
    return secret.has(name) ? "secret" : "read";
  };
}

function workloadValues(
  input: Input,
  datadog: Installation,
  carried: CarriedSettings,
  mounts: Readonly<Record<"clusterAgent" | "agents", Mounts>>,
): Mapping {
  // Once Muster signs its certificate with Datadog's authority, its runners must trust that too.
  const authority = carried.settings.get("cluster_trust_chain.ca_cert_file_path");
  const trust = authority === undefined ? [] : [{ name: "MUSTER_CLUSTER_AGENT_CA_FILE", value: authority }];
  // Datadog would scrape Muster's pods, and bill each result a second time as a custom metric.
  const isScraped = carried.settings.get("prometheus_scrape.enabled") === true;
  const podAnnotations: Mapping = isScraped ? { "prometheus.io/scrape": "false" } : {};
  return {
    clusterAgent: withoutEmpty({
      env: [...carried.sharedEnv(), ...carried.templateEnv()],
      envFrom: datadog.envFrom,
      podAnnotations,
      ...mounts.clusterAgent,
      ...placementOf(input, datadog.clusterAgent),
    }),
    runners: withoutEmpty({
      // Datadog runs every check until the switch, and one that ran here too would count twice.
      replicas: 0,
      env: [...carried.sharedEnv(), ...trust],
      podAnnotations,
      ...mounts.agents,
      ...(datadog.hasRunners ? placementOf(input, datadog.agents) : {}),
    }),
  };
}

async function readInstallation(
  file: string,
  options: ImportOptions,
): Promise<{ input: Input; datadog: Installation }> {
  for (const flag of ["namespace", "release"] as const) {
    if (!isName(options[flag] ?? "a")) throw new UserError(`Write --${flag} in lower-case letters, digits and "-".`);
  }
  const documents = (await readDocuments(file)).filter(isMapping);
  const objects = documents
    .flatMap((each) => (each.kind && isList(each.items) ? each.items : [each]))
    .filter(isMapping);
  const [resource, another] = objects.filter(({ kind }) => kind === "DatadogAgent");
  if (another !== undefined) throw new UserError(`${file} has several DatadogAgent resources. Import one at a time.`);
  if (resource !== undefined) {
    const input = new Input(file, resource);
    return { input, datadog: readResource(input, objects, options.namespace) };
  }

  const [values, more] = documents;
  if (!isChartValues(values) || more !== undefined) {
    const fix = 'Save "helm get values datadog -o yaml", or "kubectl get datadogagent -o yaml".';
    throw new UserError(
      `${file} is neither the values of Datadog's chart, in one document, nor a DatadogAgent. ${fix}`,
    );
  }
  const inner = values.datadog;
  const isSubchart = isChartValues(inner);
  const input = new Input(file, isSubchart ? inner : values);
  const release = { name: options.release ?? "datadog", namespace: options.namespace ?? "datadog", isSubchart };
  return { input, datadog: readHelmValues(input, release) };
}

function isChartValues(value: Value | undefined): value is Mapping {
  return isMapping(value) && ["datadog", "clusterAgent", "clusterChecksRunner", "agents"].some((key) => key in value);
}

function withoutEmpty(mapping: Mapping): Mapping {
  const isEmpty = (value: Value): boolean =>
    value === "" || (typeof value === "object" && Object.keys(value ?? {}).length === 0);
  return Object.fromEntries(Object.entries(mapping).filter(([, value]) => !isEmpty(value)));
}
