import { join } from "node:path";
import { onTestFinished } from "vitest";
import { inventorySources } from "../../../src/agent/inventories.js";
import { openSources } from "../../../src/agent/open-sources.js";
import { createSecrets } from "../../../src/agent/secrets.js";
import { loadSettings } from "../../../src/agent/settings/load.js";
import { AutoConfig } from "../../../src/autodiscovery/auto-config.js";
import { checksOf } from "../../../src/integration/check.js";
import { FileProvider } from "../../../src/providers/files/file-provider.js";
import { testContext } from "../../support/context.js";
import { tempFolder } from "../../support/folders.js";

/** Discovery from a folder with `muster.yaml` and `conf.d`, as a cluster agent wires it. Resolves after a first try. */
export async function discoverIn(files: Record<string, string | Uint8Array>) {
  const folder = tempFolder(files);
  const { settings } = await loadSettings({ file: join(folder, "muster.yaml"), env: {}, flags: [] });
  const context = testContext(settings);
  const autoConfig = new AutoConfig();
  onTestFinished(() => autoConfig.stop());
  autoConfig.addProvider(new FileProvider(join(folder, "conf.d")));
  openSources(autoConfig, context, { role: "cluster", secrets: createSecrets(context).access }, inventorySources);
  const calls: string[] = [];
  const record = (sign: string) => (configs) => void calls.push(...configs.map(({ serviceId }) => sign + serviceId));
  void autoConfig.addScheduler("test", { schedule: record("+"), unschedule: record("-"), stop() {} });
  autoConfig.startPolling();
  await autoConfig.whenTried();
  await autoConfig.onIdle();
  const checks = () =>
    autoConfig
      .getLoadedConfigs()
      .flatMap((config) => checksOf(config))
      .sort((a, b) => (a.identity < b.identity ? -1 : 1));
  return {
    folder,
    autoConfig,
    checks,
    /** What the scheduler has been told. */
    calls,
    values: (option: string) => checks().map(({ instance }) => instance[option]),
    problems: () => autoConfig.getProblems().map(({ message }) => message),
  };
}
