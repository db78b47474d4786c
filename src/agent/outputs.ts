import { createRequire } from "node:module";
import { isIP } from "node:net";
import { basename } from "node:path";
import type { SecretAccess } from "../collector/host.js";
import type { Output } from "../collector/report.js";
import { BufferedOutput, bufferMetrics, type Destination } from "../outputs/buffered.js";
import { dogStatsDDestination } from "../outputs/dogstatsd.js";
import type { Relabel } from "../outputs/filter.js";
import { jsonFileDestination, jsonStreamDestination } from "../outputs/json-lines.js";
import { metricsUrl, type OtlpOptions, otlpDestination } from "../outputs/otlp/destination.js";
import { OutputSet } from "../outputs/output-set.js";
import { PrometheusOutput } from "../outputs/prometheus/output.js";
import { codeOf, messageOf, UserError } from "../runtime/errors.js";
import { untilAborted } from "../runtime/loops.js";
import { savingFault } from "../runtime/module-fault.js";
import type { MetricSource } from "../runtime/telemetry.js";
import { readTextFile } from "../runtime/text.js";
import { hasHandles } from "../secrets/handles.js";
import { revealSetting } from "../secrets/setting.js";
import { readProxy } from "../transport/connect.js";
import type { AgentContext } from "./context.js";
import type { Settings } from "./settings/table.js";

export interface Outputs {
  /** For every collector of the process. `run` below does their sending. */
  readonly outputs: Output[];
  addSource(source: MetricSource): void;
  renderMetrics(): Iterable<string>;
  /** After the abort it takes a moment to send what is left. */
  run(signal: AbortSignal): Promise<void>;
}

/** Throws a `UserError` for a setting that cannot work. `secrets` resolves the handles in settings. */
export function createOutputs(context: AgentContext, secrets?: SecretAccess): Outputs {
  const { settings, log: logger } = context;
  const prometheus = new PrometheusOutput({ logger });
  const maxItems = settings["outputs.buffer_size"];
  const buffered = destinationsOf(context, secrets).map((to) => new BufferedOutput(to, { maxItems, logger }));
  prometheus.addSource(() => bufferMetrics(buffered));
  const set = new OutputSet({
    outputs: [prometheus, ...buffered],
    allow: settings["outputs.allow"],
    deny: settings["outputs.deny"],
    relabel: loadRelabel(settings["outputs.relabel_module"]),
    logger,
  });
  return {
    outputs: [{ name: set.name, write: set.write.bind(set), withdraw: set.withdraw.bind(set) }],
    addSource: (source) => prometheus.addSource(source),
    renderMetrics: () => prometheus.render(),
    run: async (signal) => void (await Promise.all([set.run(signal), untilAborted(signal)])),
  };
}

function destinationsOf({ settings, env, system }: AgentContext, secrets: SecretAccess | undefined): Destination[] {
  const destinations: Destination[] = [];
  if (settings["outputs.otlp.endpoint"] !== "")
    destinations.push(otlpDestination({ ...otlpOptions(settings, secrets), env }));

  const [host, port] = [settings["outputs.dogstatsd.host"], settings["outputs.dogstatsd.port"]];
  if (host !== "") {
    if (port === 0 || !(isIP(host) || /^[\w.-]+$/.test(host))) {
      throw new UserError(
        `Cannot send DogStatsD to "${host}", port ${port}. Set outputs.dogstatsd.host to a name or an address alone, and outputs.dogstatsd.port to its UDP port.`,
      );
    }
    destinations.push(dogStatsDDestination(host, port));
  }

  const path = settings["outputs.json_lines.path"];
  // Paths arrive absolute, so `-` has a folder in front of it.
  if (basename(path) === "-" || path === "/dev/stdout") destinations.push(jsonStreamDestination(system.stdout));
  else if (path !== "") destinations.push(jsonFileDestination(path));
  return destinations;
}

function otlpOptions(settings: Settings, secrets: SecretAccess | undefined): OtlpOptions {
  const endpoint = settings["outputs.otlp.endpoint"];
  const headers = settings["outputs.otlp.headers"];
  const caFile = settings["outputs.otlp.ca_file"];
  const proxy = settings["outputs.otlp.proxy"];
  if (!hasHandles(endpoint)) metricsUrl(endpoint);
  if (!hasHandles(proxy)) readProxy("outputs.otlp.proxy", proxy);
  if (Object.keys(headers).some((name) => !/^[\w!#$%&'*+.^`|~-]+$/.test(name))) {
    throw new UserError("outputs.otlp.headers has a key that is no header name. Write each entry as `Name: value`.");
  }
  const access = secrets ?? { reveal: () => Promise.reject(new UserError("secrets cannot be resolved here")) };
  return {
    target: async () => ({
      url: metricsUrl((await revealSetting(access, "outputs.otlp.endpoint", endpoint)).trim()),
      headers: await revealSetting(access, "outputs.otlp.headers", headers),
      ca: caFile === "" ? undefined : await readTextFile(caFile, 2 ** 20),
      proxy: readProxy("outputs.otlp.proxy", await revealSetting(access, "outputs.otlp.proxy", proxy)),
    }),
    protocol: settings["outputs.otlp.protocol"],
    compression: settings["outputs.otlp.compression"],
    temporality: settings["outputs.otlp.temporality"],
    timeoutMs: settings["outputs.otlp.timeout"],
    mask: (text) => secrets?.mask(text) ?? text,
  };
}

/** Loaded synchronously, so that no result can get past the hook while it loads. */
export function loadRelabel(path: string): Relabel | undefined {
  if (path === "") return undefined;
  let loaded: { default?: unknown } | null;
  try {
    loaded = createRequire(import.meta.url)(path);
  } catch (cause) {
    const why = codeOf(cause) === "ERR_REQUIRE_ASYNC_MODULE" ? "remove its top-level await" : messageOf(cause);
    throw new UserError(
      `outputs.relabel_module: cannot load ${path}: ${savingFault(path, why) ?? why.split("\n")[0]}`,
      { cause },
    );
  }
  const hook = loaded?.default ?? loaded;
  if (typeof hook === "function") return hook as Relabel;
  throw new UserError(`outputs.relabel_module: ${path} has no default export that is a function. Add one.`);
}
