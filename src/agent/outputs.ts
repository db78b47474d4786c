import { createRequire } from "node:module";
import type { SecretAccess } from "../collector/host.js";
import type { Output } from "../collector/report.js";
import type { Relabel } from "../outputs/filter.js";
import { OutputSet } from "../outputs/output-set.js";
import { PrometheusOutput } from "../outputs/prometheus/output.js";
import { codeOf, messageOf, UserError } from "../runtime/errors.js";
import { untilAborted } from "../runtime/loops.js";
import type { MetricSource } from "../runtime/telemetry.js";
import type { AgentContext } from "./context.js";

export interface Outputs {
  /** For every collector of the process. `run` below does their sending. */
  readonly outputs: Output[];
  addSource(source: MetricSource): void;
  renderMetrics(): Iterable<string>;
  /** After the abort it takes a moment to send what is left. */
  run(signal: AbortSignal): Promise<void>;
}

/** Throws a `UserError` for a setting that cannot work. `secrets` resolves the handles in settings. */
export function createOutputs(context: AgentContext, _secrets?: SecretAccess): Outputs {
  const { settings, log: logger } = context;
  const prometheus = new PrometheusOutput({ logger });
  const set = new OutputSet({
    outputs: [prometheus],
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

/** Loaded synchronously, so that no result can get past the hook while it loads. */
function loadRelabel(path: string): Relabel | undefined {
  if (path === "") return undefined;
  let loaded: { default?: unknown } | null;
  try {
    loaded = createRequire(import.meta.url)(path);
  } catch (cause) {
    const why = codeOf(cause) === "ERR_REQUIRE_ASYNC_MODULE" ? "remove its top-level await" : messageOf(cause);
    throw new UserError(`outputs.relabel_module: cannot load ${path}: ${why.split("\n")[0]}`, { cause });
  }
  const hook = loaded?.default ?? loaded;
  if (typeof hook === "function") return hook as Relabel;
  throw new UserError(`outputs.relabel_module: ${path} has no default export that is a function. Add one.`);
}
