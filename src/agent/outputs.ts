import { createRequire } from "node:module";
import { isIP } from "node:net";
import { basename } from "node:path";
import type { SecretAccess } from "../collector/host.js";
import type { Output } from "../collector/report.js";
import type { Problem } from "../integration/problem.js";
import { BufferedOutput, type Destination } from "../outputs/buffered.js";
import { DatadogOutput } from "../outputs/datadog/output.js";
import { dogStatsDDestination } from "../outputs/dogstatsd.js";
import type { Relabel } from "../outputs/filter.js";
import { jsonFileDestination, jsonStreamDestination } from "../outputs/json-lines.js";
import { otlpDestination } from "../outputs/otlp/destination.js";
import { OutputSet } from "../outputs/output-set.js";
import { PrometheusOutput } from "../outputs/prometheus/output.js";
import { RemoteWriteOutput } from "../outputs/remote-write/output.js";
import { type QueuedOutput, queueMetrics } from "../outputs/send-queue.js";
import type { DatadogAccess } from "../runner/session.js";
import { codeOf, messageOf, UserError } from "../runtime/errors.js";
import { untilAborted } from "../runtime/loops.js";
import { savingFault } from "../runtime/module-fault.js";
import { single } from "../runtime/telemetry.js";
import type { AgentContext } from "./context.js";
import { datadogOptions, otlpOptions, remoteWriteOptions } from "./receivers.js";

export interface Outputs {
  /** For every collector of the process. `run` below does their sending. */
  readonly outputs: Output[];
  readonly addSource: PrometheusOutput["addSource"];
  renderMetrics(options?: { scraped: boolean }): Promise<Iterable<string>>;
  datadogAccess(): DatadogAccess;
  problems(): Problem[];
  /** After the abort it takes a moment to send what is left. */
  run(signal: AbortSignal): Promise<void>;
}

const noSecrets: Pick<SecretAccess, "reveal" | "mask"> = {
  reveal: () => Promise.reject(new UserError("secrets cannot be resolved here")),
  mask: (text) => text,
};

/**
 * Throws a `UserError` for a setting that cannot work. `secrets` resolves the handles in settings. A process that serves
 * no `/metrics` keeps no results for it.
 */
export function createOutputs(context: AgentContext, secrets = noSecrets, { servesMetrics = true } = {}): Outputs {
  const { settings, log: logger } = context;
  const queue = { maxItems: settings["outputs.buffer_size"], logger };
  const intake = datadogOptions(context, secrets);
  const remoteWrite = remoteWriteOptions(context, secrets);
  const otlp = otlpOptions(context, secrets);
  const datadog = intake && new DatadogOutput(intake, queue);
  const pushing: QueuedOutput[] = [
    datadog,
    remoteWrite && new RemoteWriteOutput(remoteWrite, queue),
    otlp && new BufferedOutput(otlpDestination(otlp), queue),
    ...localDestinations(context).map((destination) => new BufferedOutput(destination, queue)),
  ].filter((output) => output !== undefined);
  const queues = pushing.flatMap((output) => output.queues);

  const prometheus = new PrometheusOutput({ logger });
  prometheus.addSource(() => queueMetrics(queues));
  const keyRefused = (): boolean => datadog?.intake.access === "key-refused";
  if (datadog !== undefined) {
    const help = "Whether Datadog refuses the API key.";
    prometheus.addSource(() => [single("gauge", "muster_output_key_refused", Number(keyRefused()), help)]);
  }
  const set = new OutputSet({
    outputs: servesMetrics ? [prometheus, ...pushing] : pushing,
    allow: settings["outputs.allow"],
    deny: settings["outputs.deny"],
    relabel: loadRelabel(settings["outputs.relabel_module"]),
    logger,
  });
  // DogStatsD is taken to lead to a Datadog Agent.
  const hasOtherWay = settings["outputs.dogstatsd.host"] !== "" || otlp?.leadsToDatadog === true;
  return {
    outputs: [{ name: set.name, readsSamples: true, write: set.write.bind(set), withdraw: set.withdraw.bind(set) }],
    addSource: (source) => prometheus.addSource(source),
    renderMetrics: (options) => prometheus.renderAsync(options),
    datadogAccess: () => ({
      reachesDatadog: hasOtherWay || datadog?.intake.access === "open",
      keyRefused: keyRefused(),
    }),
    problems: () => [...(datadog?.intake.problems() ?? []), ...queues.flatMap((each) => each.problems())],
    run: async (signal) => void (await Promise.all([set.run(signal), untilAborted(signal)])),
  };
}

function localDestinations({ settings, system }: AgentContext): Destination[] {
  const destinations: Destination[] = [];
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
