import { type CoverageReply, readCoverage } from "../api/routes/coverage.js";
import { builtinsOf } from "./builtins.js";
import { loadCatalog } from "./collection.js";
import type { AgentContext } from "./context.js";
import { createDiscovery } from "./discovery.js";

/** Coverage of the objects in manifests, where every check that discovery accepts counts as running. */
export async function coverageOffline(context: AgentContext, stdin: Uint8Array | undefined): Promise<CoverageReply> {
  const catalog = await loadCatalog(context, builtinsOf(context), {});
  const { autoConfig } = createDiscovery(context, { role: "validate", catalog, stdin });
  try {
    await autoConfig.loadAndRun();
    return await readCoverage(autoConfig, () => "");
  } finally {
    await autoConfig.stop();
  }
}
