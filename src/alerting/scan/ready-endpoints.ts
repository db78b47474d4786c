import { endpointsScheme } from "../../autodiscovery/identifiers.js";
import type { CheckedService } from "../../autodiscovery/workloads.js";
import { leaderCheck, leaderIdentity } from "../../clusterchecks/local/leader-check.js";
import { type Check, intervalMs } from "../../integration/check.js";
import type { Config } from "../../integration/config.js";
import { parseIdentity, parseServiceId } from "../../integration/origin.js";
import type { Problem } from "../../integration/problem.js";
import { isList, type Mapping, type Value } from "../../integration/value.js";
import { groupBy } from "../../runtime/group-by.js";
import type { TermContext } from "../alerting.js";
import { readRules, rulesOf } from "../rules.js";
import { ownerOf } from "../subject.js";
import type { LeaderChecks } from "./leader-checks.js";

interface WatchedService {
  readonly check: Check;
  readonly minReady: number;
  /** What `check` was made from. */
  readonly inputs: string;
  hasTooFew: boolean | undefined;
  /** By the monotonic clock. */
  dueMs: number;
}

export const readyEndpointsName = "ready endpoints";
const checkName = "ready_endpoints";
const maxIntervalMs = 15_000;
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
  readonly #context: TermContext;
  readonly #checks: LeaderChecks;
  /**
   * By identity. A Service has one for the operator's templates and one for its annotations, so neither affects the
   * other.
   */
  #watched = new Map<string, WatchedService>();
  problems: readonly Problem[] = [];

  constructor(context: TermContext, checks: LeaderChecks) {
    this.#context = context;
    this.#checks = checks;
  }

  /** Whether this is the check of an endpoint whose Service has too few. Its problem then stays open. */
  isOfShortService(identity: string): boolean {
    const { kind, owner, namespace } = parseIdentity(identity).service;
    return (
      kind === "endpoint" && [namespace, ""].some((tenant) => this.#watched.get(identityOf(owner, tenant))?.hasTooFew)
    );
  }

  /** Reports on every Service with endpoints checks. It yields after each, so that the scan can pause. */
  *scan(): Generator<void> {
    const { wereReady } = this.#context.store;
    const [watched, keys] = [new Map<string, WatchedService>(), new Set<string>()];
    const problems: Problem[] = [];
    for (const service of this.#context.services()) {
      yield;
      const { key, ready, tags, templates, isChecked, isExcluded } = service;
      if (isChecked) wereReady.add(key);
      if (isExcluded || (tags === undefined && !wereReady.has(key))) continue;
      keys.add(key);
      for (const [tenant, own] of groupBy(templates, (template) => template.tenant)) {
        const current = this.#watchedOf({ ...service, templates: own }, tenant);
        watched.set(current.check.identity, current);
        this.#checks.put(current.check);
        if (ready === undefined) continue;
        if (wereReady.has(key) || current.minReady === 0) this.#report(service, current, ready);
        else if (ready === 0) {
          const message = `The Service ${key} has never had a ready endpoint, so its endpoints have no checks. Look at its selector and its pods, or set min_ready: 0.`;
          problems.push({ severity: "warning", source: current.check.source, message });
        }
      }
    }
    for (const identity of this.#watched.keys()) if (!watched.has(identity)) this.#checks.remove(identity);
    wereReady.keepOnly(keys);
    this.#watched = watched;
    this.problems = problems;
  }

  #watchedOf(service: CheckedService, tenant: string): WatchedService {
    const known = this.#watched.get(identityOf(service.key, tenant));
    const inputs = [...service.templates.map(({ digest }) => digest), ...(service.tags ?? [])].join();
    return known?.inputs === inputs ? known : { ...checkOf(service), inputs, hasTooFew: known?.hasTooFew, dueMs: 0 };
  }

  #report({ key, tags }: CheckedService, watched: WatchedService, ready: number): void {
    const { clock } = this.#context;
    const { check, minReady } = watched;
    const hasTooFew = ready < minReady;
    if (hasTooFew === watched.hasTooFew && clock.now() < watched.dueMs) return;
    watched.hasTooFew = hasTooFew;
    watched.dueMs = clock.now() + intervalMs(check);
    if (rulesOf(check).checkPeriod?.(clock.wall()) === false) return;
    const count = `${key} has ${ready === 0 ? "no" : ready} ready endpoint${ready > 1 ? "s" : ""}`;
    const short =
      tags === undefined && ready === 0
        ? `The Service ${key} is gone, and a template still names it.`
        : `${count}, and min_ready is ${minReady}.`;
    this.#checks.report(check, hasTooFew ? 2 : 0, hasTooFew ? short : `${count}.`);
  }
}

/** The identity of the state of an endpoints check's Service. Undefined for any other check. */
export function readyEndpointsOf(check: Check): string | undefined {
  return parseServiceId(check.serviceId).kind === "endpoint" ? identityOf(ownerOf(check), check.tenant) : undefined;
}

function identityOf(key: string, tenant: string): string {
  return leaderIdentity(checkName, readyEndpointsName, { serviceId: endpointsScheme + key, tenant });
}

/**
 * Builds the Service's check. It takes the highest `min_ready` and the reactions of all templates, so that no template
 * can mute another. The other alerting options are those of the first instance.
 */
function checkOf({ key, tags, templates }: CheckedService): Pick<WatchedService, "check" | "minReady"> {
  const [lead] = templates.toSorted((a, b) => (a.source < b.source ? -1 : 1)) as [Config];
  const first = lead.instances[0] as Mapping;
  const named = templates.flatMap(({ instances }) => instances.map((instance) => readRules(instance, false).reactions));
  const everyMs = Math.min(
    intervalMs({ instance: first, initConfig: lead.initConfig }),
    readRules(first, false).retryMs ?? Infinity,
    maxIntervalMs,
  );
  const ownTags = isList(first.tags) ? first.tags.filter((tag) => typeof tag === "string" && !tag.includes("%%")) : [];
  const [namespace, name] = key.split("/");
  const instance: Record<string, Value> = {
    name: readyEndpointsName,
    min_collection_interval: Math.ceil(everyMs / 1000),
    tags: [...new Set([...(tags ?? [`kube_namespace:${namespace}`, `kube_service:${name}`]), ...ownTags])],
  };
  for (const option of inheritedOptions) if (first[option] !== undefined) instance[option] = first[option];
  if (!named.includes(undefined)) instance.reactions = [...new Set(named.flatMap((names) => names ?? []))];
  const fields = { source: lead.source, tenant: lead.tenant, serviceId: endpointsScheme + key };
  return { check: leaderCheck(checkName, instance, fields), minReady: Math.max(...templates.map(minReadyOf)) };
}

function minReadyOf({ instances }: Config): number {
  const written = instances.flatMap((instance) => readRules(instance, false).minReady ?? []);
  return written.length === 0 ? 1 : Math.max(...written);
}
