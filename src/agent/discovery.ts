import { configWithPeriods, readNamedPeriods } from "../alerting/named-periods.js";
import { AutoConfig } from "../autodiscovery/auto-config.js";
import type { CheckCatalog } from "../collector/catalog.js";
import type { WatchedKind } from "../kubernetes/object-source.js";
import { ObjectTags } from "../kubernetes/object-tags.js";
import type { Cluster } from "./cluster.js";
import type { AgentContext } from "./context.js";
import type { KubernetesSources } from "./kubernetes-sources.js";
import { tagRulesOf } from "./label-tags.js";
import { openSources, type SourceInputs } from "./open-sources.js";
import { Readiness } from "./readiness.js";
import { ConfigReview } from "./review.js";
import { tenantOptions } from "./tenancy.js";
import { unreadTest } from "./unread.js";

interface DiscoveryOptions extends Omit<SourceInputs, "objects" | "objectTags"> {
  readonly catalog: CheckCatalog;
  readonly cluster?: Cluster | undefined;
}

export interface Discovery {
  readonly autoConfig: AutoConfig;
  readonly review: ConfigReview;
  readonly readiness: Readiness;
  readonly objectTags: ObjectTags;
  /** Undefined unless they are read from a cluster. */
  readonly checkResources: KubernetesSources["checkResources"] | undefined;
  /** Whether the check with this identity may be missing only because its source cannot be read. */
  readonly mayBeUnread: (identity: string) => boolean;
}

/** The one pipeline of every role. The roles differ in their sources, and in the scheduler that they add. */
export function createDiscovery(context: AgentContext, { catalog, cluster, ...inputs }: DiscoveryOptions): Discovery {
  const { settings, log } = context;
  const { review: tenantReview, ...limits } = tenantOptions(
    context,
    (name) => catalog.schema(name),
    cluster?.namespace,
  );
  const review = new ConfigReview(catalog, inputs.role);
  const autoConfig = new AutoConfig({
    ...limits,
    logger: inputs.role === "validate" ? undefined : log,
    review: (config) => ({ refused: false, problems: review.problemsOf(config) }),
  });
  autoConfig.addGuard(tenantReview);
  const periods = readNamedPeriods(settings.periods);
  autoConfig.resolver.prepare = (config) => configWithPeriods(config, periods);
  catalog.onChange(() => autoConfig.reviewAgain());

  const objects = cluster?.connection.objects;
  const objectTags = new ObjectTags(tagRulesOf(settings));
  const sources = openSources(autoConfig, context, { ...inputs, objects, objectTags });
  const isFailing = (kind: WatchedKind): boolean => objects?.isFailing(kind) ?? false;
  const readiness = new Readiness({ autoConfig, sources, settings, isFailing, log });
  const checkResources = sources.find(({ source }) => source.name === "kube_checks")?.kubernetes?.checkResources;
  return {
    autoConfig,
    review,
    readiness,
    objectTags,
    checkResources,
    mayBeUnread: unreadTest(autoConfig, sources, settings),
  };
}
