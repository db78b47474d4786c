import type { AgentCheck } from "../../collector/agent-check.js";
import { instanceName } from "../../integration/check.js";
import type { OptionsOf } from "../../integration/read-options.js";
import type { PluginOutcome } from "../../nagios/plugin.js";
import { parsePerfdata, parsePluginOutput } from "../../nagios/plugin-output.js";
import type { resultOptions } from "./schema.js";

/** A plugin may change its unit from run to run, so times and sizes are submitted in seconds and bytes. */
const baseUnits = new Map<string, readonly [unit: string, factor: number]>([
  ["ms", ["s", 1e-3]],
  ["us", ["s", 1e-6]],
  ["ns", ["s", 1e-9]],
  ...["K", "M", "G", "T", "P"].flatMap((prefix, index) =>
    [`${prefix}B`, `${prefix}iB`].map((unit) => [unit, ["B", 1024 ** (index + 1)]] as const),
  ),
  ["kB", ["B", 1024]],
]);

/** Submits the state as `nagios.status`, and each perfdata item as a metric. */
export function submitResult(
  check: AgentCheck,
  { status, output, failed }: PluginOutcome,
  command: string,
  options: OptionsOf<typeof resultOptions>,
): void {
  const { short, long, perfdata } = parsePluginOutput(output);
  const name = instanceName(check.instance);
  const tags = [`command:${command}`, ...(name === "" ? [] : [`instance:${name}`])];
  const inverted = status === 0 ? 2 : status === 2 ? 0 : status;
  const message = long === "" ? short : `${short}\n${long}`;
  check.serviceCheck("nagios.status", options.invert && !failed ? inverted : status, { tags, message });

  for (const item of parsePerfdata(perfdata)) {
    const [unit, factor] = baseUnits.get(item.unit) ?? [item.unit, 1];
    // A label such as "/" has no character that a name may hold, so the label itself is always a tag.
    const metric = [options.metric_prefix, check.normalize(item.label) || "value"]
      .filter((part) => part !== "")
      .join(".");
    const itemTags = [...tags, `label:${item.label}`, ...(unit === "" || unit === "c" ? [] : [`unit:${unit}`])];
    if (unit === "c") check.monotonicCount(metric, item.value, itemTags);
    else check.gauge(metric, item.value * factor, itemTags);
  }
}
