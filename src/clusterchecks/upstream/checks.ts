import { isDeepStrictEqual } from "node:util";
import type { ConfigSink, StreamingProvider } from "../../autodiscovery/provider.js";
import type { Check } from "../../integration/check.js";
import { buildConfig, type Config } from "../../integration/config.js";
import { hashText } from "../../integration/hash.js";
import type { Problem } from "../../integration/problem.js";
import { scrubUrls } from "../../integration/scrub.js";
import { canonicalJson, type Mapping } from "../../integration/value.js";
import { groupBy } from "../../runtime/group-by.js";
import type { Logger } from "../../runtime/logger.js";
import { SetMap } from "../../runtime/set-map.js";
import type { Scheduler } from "../../scheduler/scheduler.js";
import { upstreamSource } from "../../transport/upstream.js";
import type { StockSecrets } from "../view.js";
import { checkFileOf, covers, type UpstreamInstance, type UpstreamList } from "./configs.js";

const provider = "upstream";
/** The option of a placeholder that names the instance for which it stands. */
const hashOption = "upstream_instance";

export function isFromUpstream(check: Pick<Config, "provider">): boolean {
  return check.provider === provider;
}

/**
 * The checks that Muster takes over from the upstream, as a provider.
 *
 * They arrive with their secrets resolved, and nothing says which values those are. So discovery gets only a
 * placeholder for each instance, with its name and a hash, which is safe to store and to show. The instance itself
 * stays in this object, and takes the placeholder's place on the list of a stock Agent.
 */
export class UpstreamChecks implements StreamingProvider {
  readonly name = provider;
  readonly #log: Logger;
  readonly #ownCheckFiles: () => ReadonlySet<string>;
  /** What `#ownCheckFiles` gave for the last update. */
  #publishedFiles: ReadonlySet<string> = new Set();
  #sink: ConfigSink | undefined;
  /** Undefined until this term's first read. */
  #list: UpstreamList | undefined;
  #byHash = new Map<string, UpstreamInstance>();
  /** The dispatched configs of Muster's own files, by `keyOf`. */
  readonly #own = new SetMap<string, string>();
  readonly #ownByDigest = new Map<string, Config>();
  /** The digests of the checks for which `reveal` had no answer. */
  readonly #withheld = new Set<string>();
  #onRevealed = (_digest: string): void => {};

  /** `ownCheckFiles` gives `checkFileOf` each of Muster's files, also of a template that has no service at present. */
  constructor(log: Logger, ownCheckFiles: () => ReadonlySet<string> = () => new Set()) {
    this.#log = log;
    this.#ownCheckFiles = ownCheckFiles;
  }

  stream(sink: ConfigSink): void {
    this.#sink = sink;
    this.forget();
  }

  take(list: UpstreamList): void {
    this.#list = list;
    this.#publish();
    const withheld = [...this.#withheld];
    this.#withheld.clear();
    for (const digest of withheld) this.#onRevealed(digest);
  }

  /** No scheduler hears of a file that is renamed, or of a template that has no service. So call this now and then. */
  reviewOwnFiles(): void {
    if (this.#list !== undefined && !isDeepStrictEqual(this.#ownCheckFiles(), this.#publishedFiles)) this.#publish();
  }

  /** Only a leader reads the upstream. While that is unread, the next term begins with the last leader's placeholders. */
  forget(): void {
    this.#list = undefined;
    this.#byHash.clear();
    this.#sink?.update({ key: provider, configs: [] });
    this.#sink?.synced([provider]);
  }

  /** For the dispatched configs of Muster's own files. An instance that both sides have runs once, as Muster's. */
  readonly ownFiles: Scheduler = {
    schedule: (configs) => this.#ownChanged(configs, true),
    unschedule: (configs) => this.#ownChanged(configs, false),
    stop() {},
  };

  /** Adds the upstream's instances to what `secrets` reveals. Handles in them are for the Agents, as with Datadog. */
  revealWith(secrets: StockSecrets): StockSecrets {
    return {
      reveal: (check) => (isFromUpstream(check) ? this.#reveal(check) : secrets.reveal(check)),
      release: (check) => (isFromUpstream(check) ? void this.#withheld.delete(check.digest) : secrets.release(check)),
      onChange: (listener) => {
        this.#onRevealed = listener;
        secrets.onChange(listener);
      },
    };
  }

  #reveal(check: Check): Check | undefined {
    const found = this.#byHash.get(String(check.instance[hashOption]));
    if (found === undefined) this.#withheld.add(check.digest);
    return found && { ...check, ...found };
  }

  #ownChanged(configs: readonly Config[], arrive: boolean): void {
    for (const config of configs) {
      if (arrive) {
        this.#own.add(keyOf(config), config.digest);
        this.#ownByDigest.set(config.digest, config);
      } else {
        this.#own.delete(keyOf(config), config.digest);
        this.#ownByDigest.delete(config.digest);
      }
    }
    const changed = new Set(configs.map(({ name }) => name));
    if (this.#list?.instances.some(({ name }) => changed.has(name))) this.#publish();
  }

  #isOwn(instance: UpstreamInstance): boolean {
    return [...this.#own.get(keyOf(instance))].some((digest) =>
      covers(this.#ownByDigest.get(digest) as Config, instance),
    );
  }

  #publish(): void {
    const { instances = [], unreadable = [] } = this.#list ?? {};
    const ownFiles = this.#ownCheckFiles();
    this.#publishedFiles = ownFiles;
    const others = instances.filter((instance) => !this.#isOwn(instance));
    const taken = others.filter((instance) => !ownFiles.has(checkFileOf(instance)));
    const replaced = new Set(others.map(checkFileOf).filter((file) => ownFiles.has(file)));
    const hashed = taken.map((each) => [hashText(canonicalJson({ ...each })), each] as const);
    // The upstream's order is random, and an unnamed instance's identity is its position.
    this.#byHash = new Map(hashed.sort(([a], [b]) => (a < b ? -1 : 1)));
    const groups = groupBy([...this.#byHash], ([, instance]) => `${instance.source}|${keyOf(instance)}`);
    const configs = Array.from(groups.values(), placeholderConfig);
    const problems = [...unreadable.map(unreadableProblem), ...Array.from(replaced, replacedProblem)];
    this.#sink?.update({ key: provider, scope: provider, configs, problems });
    this.#sink?.synced();
    const counts = { checks: this.#byHash.size, alsoInOwnFiles: instances.length - taken.length };
    this.#log.info(counts, "Took over the checks in the Datadog Cluster Agent's files");
  }
}

function keyOf({ name, serviceId }: Pick<Config, "name" | "serviceId">): string {
  return `${name}|${serviceId}`;
}

type Hashed = readonly [hash: string, UpstreamInstance];

/** The instances of a group have one check, source and service. */
function placeholderConfig(group: readonly Hashed[]): Config {
  const [, { name, source, serviceId }] = group[0] as Hashed;
  const instances = group.map(([hash, { instance }]): Mapping => {
    const { name: label, min_collection_interval: interval } = instance;
    return {
      ...(typeof label === "string" && { name: scrubUrls(label) }),
      ...(typeof interval === "number" && { min_collection_interval: interval }),
      [hashOption]: hash,
    };
  });
  return buildConfig({ name, instances, serviceId, provider, source: `${provider}:${source}`, clusterCheck: true });
}

function replacedProblem(file: string): Problem {
  const message = `The Datadog Cluster Agent's ${file} has instances that Muster's ${file} lacks, and only Muster's file runs. To run both, rename Muster's. Else make Datadog's the same, or remove it.`;
  return { severity: "warning", source: upstreamSource, message };
}

function unreadableProblem(source: string): Problem {
  const message = `An instance in the Datadog Cluster Agent's ${source} is not a YAML mapping that Muster can read, so it does not run. Mend it there.`;
  return { severity: "error", source: upstreamSource, message };
}
