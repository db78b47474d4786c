/** Turns Datadog's variables into Muster's settings, and into variables of its pods. */
import { loadSettings } from "../../agent/settings/load.js";
import { type SettingKey, settingTable } from "../../agent/settings/table.js";
import { variableSuffix } from "../../agent/settings/variables.js";
import { isMapping, type Mapping, type Value } from "../../integration/value.js";
import { unreadResources } from "../../kubernetes/metadata-tags.js";
import { UserError } from "../../runtime/errors.js";
import { hasHandles } from "../../secrets/handles.js";
import { settingOf } from "../variables.js";
import type { Input } from "./input.js";
import {
  type Installation,
  notCarried,
  sharedSecret,
  urlVariable,
  type Variable,
  type Workload,
} from "./installation.js";
import { hasPlainSecret } from "./needs.js";

/** The settings of the Agents that decide how a check runs, and where its results go. */
const ofAgents =
  /^(api_key|site|dd_url|kubernetes_\w+_as_tags|skip_ssl_validation|forwarder_timeout|proxy\..+|histogram_.+|integration_check_status_enabled|scrubber\..+)$/;
/** The settings of the Cluster Agent that decide which checks there are. Its name, ports and election are its own. */
const ofClusterAgent =
  /^(log_level|(extra_)?tags|cluster_name|disable_cluster_name_tag_key|ad_(allowed|disable)_.+|container_(in|ex)clude.*|secret_.+|kubernetes_node_annotations_as_host_aliases|(cluster_checks|prometheus_scrape|cluster_trust_chain)\..+)$/;
/** These stay in the settings file if they are carried at all, since `muster compare` must read them. */
const mayHoldSecrets = /^(prometheus_scrape\.checks|secret_backend_arguments)$/;
/** These become variables from a Secret. */
const mayHoldPassword = /^(api_key|dd_url|proxy\.https?)$/;

const otherNames = new Map<string, SettingKey>([
  ["DD_URL", "dd_url"],
  ["HTTP_PROXY", "proxy.http"],
  ["HTTPS_PROXY", "proxy.https"],
  ["NO_PROXY", "proxy.no_proxy"],
]);

const hostTags =
  "Datadog's Agents go on giving these to their hosts. Muster's alerts and other outputs lack them, so put those that you route by on Namespaces.";
const containerTags = "Muster reads no container runtime. Give the pods labels, and use kubernetes_pod_labels_as_tags.";

const unsupported = new Map([
  ["DD_KUBERNETES_NODE_LABELS_AS_TAGS", hostTags],
  ["DD_KUBERNETES_NODE_ANNOTATIONS_AS_TAGS", hostTags],
  ["DD_CONTAINER_LABELS_AS_TAGS", containerTags],
  ["DD_CONTAINER_ENV_AS_TAGS", containerTags],
  [
    "DD_ADDITIONAL_ENDPOINTS",
    "Muster's runners send to one Datadog organisation. To reach all, keep runners.replicas at 0.",
  ],
  ["DD_CEL_WORKLOAD_EXCLUDE", notCarried.cel],
  ["DD_CLUSTER_AGENT_AUTH_TOKEN", `Put this token in the key "token" of the Secret ${sharedSecret} by hand.`],
  [
    urlVariable,
    "The switch sets this variable. Remove yours, and check cluster_agent.upstream_url in Muster's values.",
  ],
]);

/** A variable whose value `prepare.sh` copies from a running workload into a Secret. */
export interface CopiedVariable {
  readonly name: string;
  readonly from: Workload;
}

/** What templates do with a variable through `%%env_NAME%%`. */
export type VariableUse = "unread" | "read" | "secret";

export class CarriedSettings {
  readonly settings = new Map<SettingKey, Value>();
  readonly copied: CopiedVariable[] = [];
  /** The settings that cannot stand in a ConfigMap. Every pod gets these variables. */
  readonly #settingVariables = new Map<SettingKey, Mapping>();
  readonly #templateVariables = new Map<string, Mapping>();
  readonly #input: Input;
  readonly #withSecrets: boolean;

  constructor(input: Input, { apiKey }: Installation, withSecrets: boolean) {
    this.#input = input;
    this.#withSecrets = withSecrets;
    this.#settingVariables.set("api_key", { name: "DD_API_KEY", valueFrom: { secretKeyRef: { ...apiKey } } });
  }

  /** The variables of every pod. */
  sharedEnv(): Mapping[] {
    return [...this.#settingVariables.values()];
  }

  /** The variables that `%%env_NAME%%` reads, which only the cluster agent needs. */
  templateEnv(): Mapping[] {
    const shared = this.sharedEnv().map(({ name }) => name);
    return [...this.#templateVariables.values()].filter(({ name }) => !shared.includes(name));
  }

  async addAgents(agents: Workload): Promise<void> {
    for (const variable of inOrderOfWeight(agents)) {
      const { path, name, value } = variable;
      const key = keyOf(name);
      if (name.toUpperCase() === "HTTPS_PROXY") {
        const message = "The Agents will dial Muster by its name. See that their NO_PROXY has .svc.";
        this.#input.warnings.push({ path, message });
      }
      if (key !== undefined && ofAgents.test(key)) await this.#addSetting(key, variable, agents);
      else if (name === "DD_AD_CONFIG_POLL_INTERVAL" && Number(value) > 0) {
        this.settings.set("cluster_checks.node_disconnect_timeout", Number(value) + 2);
      } else this.#passOver(variable);
    }
  }

  async addClusterAgent(clusterAgent: Workload, useOf: (name: string) => VariableUse): Promise<void> {
    for (const variable of inOrderOfWeight(clusterAgent)) {
      const { name } = variable;
      const key = keyOf(name);
      const isCarried = key !== undefined && (ofAgents.test(key) || ofClusterAgent.test(key));
      if (isCarried) await this.#addSetting(key, variable, clusterAgent);
      // Muster would take any other of Datadog's settings, such as the name of its lock, for its own.
      const isHarmless = isCarried ? !mayHoldPassword.test(key) : key === undefined && !unsupported.has(name);
      const use = useOf(name);
      if (isHarmless && use !== "unread") this.#addTemplateVariable(variable, clusterAgent, use);
      else if (!isCarried) this.#passOver(variable);
    }
  }

  #passOver({ path, name }: Variable): void {
    const message = unsupported.get(name);
    if (message === undefined) this.#input.leave(path);
    else this.#input.notCarried.push({ path, message });
  }

  /** Kubernetes fills in `$(NAME)` as it starts a container, which neither a ConfigMap nor a Secret would do. */
  #isComposed({ path, value }: Variable, { variables }: Workload): boolean {
    if (typeof value !== "string" || !variables.some(({ name }) => value.includes(`$(${name})`))) return false;
    const message = "It is made of other variables. Add it and them to the env of Muster's pods.";
    this.#input.notCarried.push({ path, message });
    return true;
  }

  #addTemplateVariable(variable: Variable, from: Workload, use: VariableUse): void {
    if (this.#isComposed(variable, from)) return;
    const { name, value = "", valueFrom } = variable;
    // A handle is no secret, whatever it stands for.
    const isSecret = hasPlainSecret({ [use === "secret" ? "password" : name]: value });
    const source = valueFrom ?? (isSecret ? this.#copy(variable, from) : undefined);
    if (source !== undefined) this.#templateVariables.set(name, { name, valueFrom: source });
    else if (!isSecret) {
      this.#templateVariables.set(name, {
        name,
        value: typeof value === "object" ? JSON.stringify(value) : String(value),
      });
    }
  }

  async #addSetting(key: SettingKey, variable: Variable, from: Workload): Promise<void> {
    const { path, name, value = "", valueFrom } = variable;
    const skip = (message: string): void => void this.#input.notCarried.push({ path, message });
    if (this.#isComposed(variable, from)) return;
    if (key === "api_key" && hasHandles(value)) {
      const message =
        "It is a handle, which each of Muster's pods must resolve. If they cannot, give them DD_API_KEY from a Secret.";
      return void this.#input.warnings.push({ path, message });
    }
    if (valueFrom !== undefined || (mayHoldPassword.test(key) && hasPlainSecret({ [key]: value }))) {
      const source = valueFrom ?? this.#copy(variable, from);
      if (source === undefined) return;
      // Only NO_PROXY parts its items by commas, so it keeps its name.
      const ownName = key === "proxy.no_proxy" ? name : `DD_${variableSuffix(key)}`;
      this.#settingVariables.set(key, { name: ownName, valueFrom: source });
      return void this.settings.delete(key);
    }
    if (value === "") return;
    try {
      const items = name.toUpperCase() === "NO_PROXY" ? String(value).replaceAll(",", " ") : value;
      const written = await checked(key, items);
      if (mayHoldSecrets.test(key) && !this.#withSecrets && hasPlainSecret(written)) {
        return skip("It holds a secret in plain text, and checks need it. Write ENC[...], or add --with-secrets.");
      }
      this.settings.set(key, written);
      this.#settingVariables.delete(key);
      if (/^kubernetes_resources_\w+_as_tags$/.test(key)) this.#noteUnreadResources(path, written);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      skip(error.message);
    }
  }

  /** In Datadog these tag the metrics of the resource itself, such as a Deployment's, and not those of its pods' checks. */
  #noteUnreadResources(path: string, byResource: Value): void {
    const unread = unreadResources(isMapping(byResource) ? byResource : {});
    if (unread.length === 0) return;
    const message = `The labels and annotations of ${unread.join(", ")} give Muster's checks no tags. Put those that you route by on Namespaces, Services or pods.`;
    this.#input.warnings.push({ path, message });
  }

  /** The `valueFrom` that gives a secret which the input has in plain text, without printing it. */
  #copy({ path, name }: Variable, from: Workload): Mapping | undefined {
    if (!/^\w+$/.test(name) || /datadog_cluster_yaml|customConfigurations/.test(path)) {
      this.#input.notCarried.push({ path, message: "It holds a secret. Give it to Muster's pods from a Secret." });
      return undefined;
    }
    this.copied.push({ name, from });
    return { secretKeyRef: { name: sharedSecret, key: name } };
  }
}

function keyOf(name: string): SettingKey | undefined {
  return otherNames.get(name.toUpperCase()) ?? (name.startsWith("DD_") ? settingOf(name) : undefined);
}

/** Each name once, with its last value. `DD_PROXY_HTTPS` comes after `HTTPS_PROXY`, which it overrides. */
function inOrderOfWeight({ variables }: Workload): Variable[] {
  const isWeak = ({ name }: Variable): number => Number(otherNames.has(name.toUpperCase()));
  const latest = new Map(variables.map((variable) => [variable.name, variable]));
  return [...latest.values()].sort((a, b) => isWeak(b) - isWeak(a));
}

/** The value as it reads best in a settings file. It throws if Muster would not start with it. */
async function checked(key: SettingKey, value: Value): Promise<Value> {
  const { settings } = await loadSettings({ file: undefined, env: {}, flags: [{ key, flag: key, value }] });
  const { kind } = settingTable[key];
  if (kind === "structure") return typeof value === "string" ? JSON.parse(value) : value;
  // Loading turns these into milliseconds and absolute paths.
  return kind === "duration" || kind === "path" ? value : (settings[key] as Value);
}
