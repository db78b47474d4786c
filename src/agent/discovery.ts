import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { AutoConfig } from "../autodiscovery/auto-config.js";
import type { CheckCatalog } from "../collector/catalog.js";
import type { FindSelectors } from "../kubernetes/node-selectors.js";
import type { ObjectSource } from "../kubernetes/object-source.js";
import { FileProvider } from "../providers/files/file-provider.js";
import type { AgentContext } from "./context.js";
import { addHosts } from "./nagios.js";
import { ConfigReview, type Role } from "./review.js";
import { tenantOptions } from "./tenancy.js";

interface DiscoveryOptions {
  readonly role: Role;
  readonly catalog: CheckCatalog;
  readonly objects?: ObjectSource | undefined;
  /** Where Muster keeps its own objects, in a cluster. */
  readonly ownNamespace?: string | undefined;
  /** Spares a node runner the watch of all Services. */
  readonly findSelectors?: FindSelectors;
  /** What `--manifests -` stands for. */
  readonly stdin?: Uint8Array | undefined;
}

/** The one pipeline of every role. They differ in their sources, and in the scheduler that they add. */
export async function createDiscovery(
  context: AgentContext,
  { role, catalog, objects, stdin, ownNamespace, findSelectors }: DiscoveryOptions,
): Promise<{ autoConfig: AutoConfig; review: ConfigReview }> {
  const { settings, log } = context;
  const tenancy = tenantOptions(context, (name) => catalog.schema(name), ownNamespace);
  const review = new ConfigReview(catalog, role);
  const autoConfig = new AutoConfig({
    ...tenancy,
    logger: role === "validate" ? undefined : log,
    review(config) {
      const verdict = tenancy.review(config);
      return verdict.refused ? verdict : { refused: false, problems: review.problemsOf(config) };
    },
  });

  catalog.onChange(() => autoConfig.reviewAgain());
  // Where Kubernetes is the source, a folder that nobody named need not exist.
  const folder = settings.confd_path || resolve("conf.d");
  const otherSources = objects !== undefined || settings.manifests.length > 0;
  if (settings.confd_path !== "" || (role !== "node" && (!otherSources || existsSync(folder)))) {
    autoConfig.addProvider(
      new FileProvider({ paths: [folder], ignoreAutoconf: settings.ignore_autoconf, watch: role !== "validate" }),
    );
  }
  if (role !== "node") addHosts(autoConfig, context);
  if (otherSources) {
    const { addKubernetesSources, addManifestSources } = await import("./sources.js");
    if (objects !== undefined) addKubernetesSources(autoConfig, objects, context, role, undefined, findSelectors);
    if (role !== "node") addManifestSources(autoConfig, context, { paths: settings.manifests, stdin, role });
  }
  return { autoConfig, review };
}
