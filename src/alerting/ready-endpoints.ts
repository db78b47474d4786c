import type { CheckedService } from "../autodiscovery/workloads.js";
import { leaderCheck } from "../clusterchecks/local-checks.js";
import { type Check, intervalMs } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import { isList, type Mapping, type Value } from "../integration/value.js";
import type { Clock } from "../runtime/clock.js";
import type { LeaderChecks } from "./leader-checks.js";
import type { Marks } from "./marks.js";
import { readRules } from "./rules.js";

interface Parts {
  services(): Iterable<CheckedService>;
  readonly checks: LeaderChecks;
  /** The Services that have had an endpoint. One that never had any is being set up, and is not down. */
  readonly wereReady: Marks;
  readonly clock: Clock;
}

interface Watched {
  readonly check: Check;
  readonly minReady: number;
  /** What `check` was made from. */
  readonly inputs: string;
  isShort: boolean | undefined;
  /** By the monotonic clock. */
  dueMs: number;
}

const longestIntervalMs = 15_000;
const inheritedOptions = [
  "max_check_attempts",
  "flap_detection_enabled",
  "low_flap_threshold",
  "high_flap_threshold",
  "check_period",
  "notification_period",
  "notification_interval",
];

/**
 * Gives each Service with endpoints checks a state of its own. A readiness probe takes a failing pod's check away, so
 * without this an outage of every pod would look like a recovery.
 */
export class ReadyEndpoints {
  readonly #parts: Parts;
  #watched = new Map<string, Watched>();

  problems: readonly Problem[] = [];

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Whether this is the check of an endpoint whose Service has too few. Its problem then stays open. */
  isShortOf(identity: string): boolean {
    const key = /\|kube_endpoint_uid:\/\/([^/|]+\/[^/|]+)\//.exec(identity)?.[1];
    return this.#watched.get(key ?? "")?.isShort ?? false;
  }

  /** It yields after each Service. */
  *sweep(): Generator<void> {
    const { services, checks, wereReady } = this.#parts;
    const watched = new Map<string, Watched>();
    const problems: Problem[] = [];
    for (const service of services()) {
      yield;
      const { key, ready, tags, isChecked } = service;
      if (isChecked) wereReady.add(key);
      if (tags === undefined && !wereReady.has(key)) continue;
      const current = this.#watchedOf(service);
      watched.set(key, current);
      checks.put(current.check);
      if (ready === undefined) continue;
      if (wereReady.has(key) || current.minReady === 0) this.#report(key, current, ready);
      else if (ready === 0) {
        const message = `The Service ${key} has never had a ready endpoint, so its endpoints have no checks. Look at its selector and its pods, or set min_ready: 0.`;
        problems.push({ severity: "warning", source: current.check.source, message });
      }
    }
    for (const [key, { check }] of this.#watched) if (!watched.has(key)) checks.remove(check.identity);
    wereReady.keepOnly(watched);
    this.#watched = watched;
    this.problems = problems;
  }

  #watchedOf(service: CheckedService): Watched {
    const known = this.#watched.get(service.key);
    const inputs = [...service.templates.map(({ digest }) => digest), ...(service.tags ?? [])].join();
    return known?.inputs === inputs ? known : { ...checkOf(service), inputs, isShort: known?.isShort, dueMs: 0 };
  }

  #report(key: string, watched: Watched, ready: number): void {
    const { checks, clock } = this.#parts;
    const { check, minReady } = watched;
    const isShort = ready < minReady;
    if (isShort === watched.isShort && clock.now() < watched.dueMs) return;
    watched.isShort = isShort;
    watched.dueMs = clock.now() + intervalMs(check);
    const count = `${key} has ${ready === 0 ? "no" : ready} ready endpoint${ready > 1 ? "s" : ""}`;
    checks.report(check, isShort ? 2 : 0, isShort ? `${count}, and min_ready is ${minReady}.` : `${count}.`);
  }
}

/**
 * It takes the highest `min_ready` and the reactions of all templates, so that no template can mute another. The other
 * alerting options are the first instance's, and the operator's templates come first.
 */
function checkOf({ key, tags, templates }: CheckedService): Pick<Watched, "check" | "minReady"> {
  const [lead] = templates.toSorted((a, b) => (`${a.tenant} ${a.source}` < `${b.tenant} ${b.source}` ? -1 : 1)) as [
    Config,
  ];
  const first = lead.instances[0] as Mapping;
  const named = templates.flatMap(({ instances }) => instances.map((instance) => readRules(instance, false).reactions));
  const everyMs = Math.min(
    intervalMs({ instance: first, initConfig: lead.initConfig }),
    readRules(first, false).retryMs ?? Infinity,
    longestIntervalMs,
  );
  const ownTags = isList(first.tags) ? first.tags.filter((tag) => typeof tag === "string" && !tag.includes("%%")) : [];
  const [namespace, name] = key.split("/");
  const instance: Record<string, Value> = {
    name: "ready endpoints",
    min_collection_interval: Math.ceil(everyMs / 1000),
    tags: [...new Set([...(tags ?? [`kube_namespace:${namespace}`, `kube_service:${name}`]), ...ownTags])],
  };
  for (const option of inheritedOptions) if (first[option] !== undefined) instance[option] = first[option];
  if (!named.includes(undefined)) instance.reactions = [...new Set(named.flatMap((names) => names ?? []))];
  const fields = { source: lead.source, tenant: lead.tenant, serviceId: `kube_endpoints://${key}` };
  return { check: leaderCheck("ready_endpoints", instance, fields), minReady: Math.max(...templates.map(minReadyOf)) };
}

function minReadyOf({ instances }: Config): number {
  const written = instances.flatMap((instance) => readRules(instance, false).minReady ?? []);
  return written.length === 0 ? 1 : Math.max(...written);
}
