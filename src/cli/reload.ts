import { isDeepStrictEqual } from "node:util";
import type { AgentContext } from "../agent/context.js";
import { loadSettings, type SettingSources } from "../agent/settings/load.js";
import type { SettingKey } from "../agent/settings/table.js";
import { messageOf } from "../runtime/errors.js";
import { rereadWatchedFiles } from "../runtime/watch.js";
import type { Invocation } from "./command.js";

export function reloadOnHangup(context: AgentContext, { signal, settingSources }: Invocation): void {
  process.on("SIGHUP", () => {
    if (!signal.aborted) void reload(context, settingSources());
  });
}

/** Reads the watched files again. Settings apply only at a start, so it only reports their changes and their errors. */
async function reload({ settings, log }: AgentContext, sources: SettingSources): Promise<void> {
  log.info({}, "Got SIGHUP: reading the files again");
  rereadWatchedFiles();
  const { file } = sources;
  try {
    const { settings: written, problems } = await loadSettings(sources);
    for (const { source, message } of problems) log.warn({ source }, message);
    const keys = Object.keys({ ...settings, ...written }) as SettingKey[];
    const changed = keys.filter((key) => !isDeepStrictEqual(settings[key], written[key]));
    if (changed.length > 0)
      log.warn({ file }, `These settings have changed: ${changed.join(", ")}. Restart Muster to apply them`);
  } catch (error) {
    const advice = "Muster goes on with its old settings. Mend the file before you restart it";
    log.error({ file }, `${messageOf(error)} ${advice}`);
  }
}
