import { type Config, isTemplate } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import { type PlainLogger, silentLogger } from "../runtime/logger.js";
import { checkOptionNames } from "../runtime/option-names.js";
import { SetMap } from "../runtime/set-map.js";
import type { ConfigChanges } from "../scheduler/scheduler.js";
import { checkService } from "./check-service.js";
import type { Entry, KnownService, SourceObject } from "./inventory.js";
import type { Service } from "./listener.js";
import { failure, type Note, type Outcome, refusal, warningsOf, withheld } from "./outcome.js";
import { ProblemSet, withLastGood } from "./problem-set.js";
import { Quota, type Usage, unused, usageOf } from "./quota.js";
import { resolveFile, resolveFor } from "./resolve.js";
import { selects, serviceKeys, templateKeys, tenantOf } from "./selection.js";
import { ResolveError } from "./substitute.js";
import { TemplateCache } from "./template-cache.js";
import { type EnvironmentOptions, environmentOptionNames } from "./variables.js";

export interface Review {
  readonly problems: readonly Problem[];
  /** The config is not scheduled. */
  readonly refused: boolean;
}

export interface ResolverOptions extends EnvironmentOptions {
  /** Sees each config, resolved if it was a template, before it is scheduled. By default all pass. */
  readonly review?: (config: Config) => Review;
  /** The most instances that one `tenant` may have scheduled. The rest wait for room. By default there is no cap. */
  readonly maxChecksPerTenant?: number;
  /** Told of each new problem. By default nothing is logged. */
  readonly logger?: PlainLogger;
}

export const resolverOptionNames = [...environmentOptionNames, "review", "maxChecksPerTenant", "logger"];

/** `written` is the template that `config` was resolved from, or else the config as its source gave it. */
export type Guard = (config: Config, written: Config) => Review;

/** Testing this many selectors takes about as long as resolving one instance. */
const selectorsPerInstance = 10;

/** A template and a service that it is for, or a config that needs no service. */
export interface Match {
  readonly entry: Entry;
  readonly known: KnownService | undefined;
  /** What the last evaluation was given, and what came of it. */
  input?: Config;
  service?: Service;
  state?: Outcome["state"];
  reason?: string;
  problems: readonly Problem[];
  /** What runs, and the version of the entry that gave it: an earlier one if the present one cannot run. */
  config?: Config;
  version?: Config;
  /** The instances of a tenant's selector that were resolved, and gave no check. */
  fruitless?: Usage;
}

/**
 * Matches templates with services, and makes the config that each pair gives. `AutoConfig` tells it of every template
 * and service, and hands its changes to the Controller. It also resolves one pair by hand:
 *
 * ```ts
 * const template = createConfig({ name: "redisdb", adIdentifiers: ["redis"], instances: [{ host: "%%host%%" }] });
 * const service = { id: "docker://1", adIdentifiers: ["redis"], hosts: { bridge: "10.0.0.7" } };
 * new ConfigResolver().resolveTemplate(template, service).instances; // [{ host: "10.0.0.7" }]
 * ```
 */
export class ConfigResolver {
  /** @internal */
  readonly templates = new TemplateCache<Entry>();
  /** @internal Every config that providers have reported, template or not. */
  readonly entries = new Set<Entry>();
  /** @internal */
  readonly services = new Set<KnownService>();
  /** @internal */
  readonly servicesByIdentifier = new SetMap<string, KnownService>();
  /** @internal The services, and the configs that need none, that `refresh` has yet to see. */
  readonly stale = new Set<KnownService | Entry>();
  /** @internal */
  readonly problems: ProblemSet;
  /** @internal */
  readonly quota: Quota<Match>;
  /** @internal Each config passes these in turn, and the first refusal ends that. */
  readonly reviews: Guard[];
  /** @internal Told of each source object and service whose content or matches may have changed. */
  onChange: (changed: SourceObject | KnownService) => void = () => {};
  /** @internal Rewrites each config that a provider reports, before anything else sees it. */
  prepare: (config: Config) => Config = (config) => config;
  readonly #options: ResolverOptions;
  /** The configs that should run, by digest. Several sources may give the same one, and the first stands for all. */
  readonly #loaded = new Map<string, readonly Config[]>();
  /** What fails takes no room in `quota`, so it has a cap of its own. */
  readonly #fruitless: Quota<Match>;
  #changed: Config[] = [];
  #revision = 0;

  constructor(options: ResolverOptions = {}) {
    checkOptionNames("ConfigResolver", options, resolverOptionNames);
    this.#options = options;
    const { review } = options;
    this.reviews = review ? [(config) => review(config)] : [];
    this.problems = new ProblemSet(options.logger ?? silentLogger);
    this.quota = new Quota(options.maxChecksPerTenant);
    this.#fruitless = new Quota(options.maxChecksPerTenant);
  }

  /** Substitutes the variables and merges the service's tags. Throws a `ResolveError` when there is no config. */
  resolveTemplate(template: Config, service: Service): Config {
    if (typeof template?.digest !== "string")
      throw new TypeError("resolveTemplate takes a template made by createConfig, and then a service.");
    checkService(service);
    const needsReady = !template.clusterCheck || template.selector !== undefined;
    if (service.ready === false && template.instances.length > 0 && needsReady) {
      throw new ResolveError(`${template.name} is waiting for ${service.id}, which is not ready.`, undefined, true);
    }
    return resolveFor(template, service, this.#options);
  }

  /** @internal Adds an entry, or gives it the next version of its config. */
  setEntry(entry: Entry, config: Config): void {
    if (this.entries.has(entry)) this.markStale(entry);
    entry.config = config;
    entry.revision = ++this.#revision;
    entry.earlier = undefined;
    this.entries.add(entry);
    if (isTemplate(config)) this.templates.setFor(entry, config);
    this.markStale(entry);
  }

  /** @internal */
  deleteEntry(entry: Entry): void {
    this.entries.delete(entry);
    this.templates.deleteFor(entry);
    this.markStale(entry);
  }

  /** @internal Undefined deletes the service. */
  setService(known: KnownService, service: Service | undefined): void {
    for (const identifier of serviceKeys(known.service)) this.servicesByIdentifier.delete(identifier, known);
    for (const identifier of serviceKeys(service)) this.servicesByIdentifier.add(identifier, known);
    known.service = service;
    if (known.selectedAt !== undefined) known.selectedAt = undefined;
    if (service === undefined) this.services.delete(known);
    else this.services.add(known);
    this.stale.add(known);
  }

  /** @internal Marks only what a change of this entry can affect. */
  markStale(entry: Entry): void {
    if (!isTemplate(entry.config)) return void this.stale.add(entry);
    for (const identifier of templateKeys(entry.config)) {
      for (const known of this.servicesByIdentifier.get(identifier)) this.stale.add(known);
    }
  }

  /** @internal Has a match evaluated again, although neither its config nor its service has changed. */
  invalidate(match: Match): void {
    match.input = undefined;
    this.stale.add(match.known ?? match.entry);
  }

  /** @internal Brings the matches of a stale item up to date. Returns the work that took, counted in instances. */
  refresh(item: KnownService | Entry): number {
    this.stale.delete(item);
    const known = "service" in item ? item : undefined;
    const { entries, tested } = known?.service?.object
      ? this.#select(known)
      : { entries: this.#entriesFor(item), tested: 0 };
    const kept: Match[] = [];
    for (const match of item.matches) {
      if (entries.delete(match.entry)) kept.push(match);
      else this.#drop(match);
    }
    item.matches = kept.concat(Array.from(entries, (entry) => ({ entry, known, problems: [] })));
    // A match with a problem is always evaluated again, since the position in the message may have moved.
    const hasChanged = (match: Match): boolean =>
      match.input !== match.entry.config || match.service !== known?.service;
    const due = item.matches.filter((match) => hasChanged(match) || match.problems.length > 0);
    for (const match of due) this.#resolve(match);
    return due.reduce((sum, { entry }) => sum + entry.config.instances.length, tested / selectorsPerInstance);
  }

  /** @internal Starts what was waiting for the room that `refresh` has freed in a tenant's quota. */
  admitWaiting(): void {
    for (const match of this.quota.admissible()) this.#resolve(match);
  }

  /** @internal Frees the room that these matches take in their tenants' quotas, and offers it to them in this order. */
  readmit(matches: readonly Match[]): void {
    for (const match of matches) this.#load(match, undefined, 0);
    for (const match of matches) this.#resolve(match);
  }

  /** @internal What has changed among the loaded configs since the last call. */
  takeChanges(): ConfigChanges {
    const changed = this.#changed;
    this.#changed = [];
    return {
      unschedule: changed.filter(({ digest }) => !this.#loaded.has(digest)),
      schedule: changed.flatMap(({ digest }) => this.#loaded.get(digest)?.[0] ?? []),
    };
  }

  /** @internal */
  loaded(): Config[] {
    return Array.from(this.#loaded.values(), ([first]) => first as Config);
  }

  /** @internal */
  matches(): Match[] {
    return [...this.services, ...this.entries].flatMap(({ matches }) => matches);
  }

  /** @internal Decides what a config comes to, for one service or for none. It changes nothing. */
  evaluate(input: Config, service: Service | undefined): Outcome {
    const outcome = service && withheld(input, service);
    if (outcome !== undefined) return outcome;
    try {
      if (service !== undefined) {
        return this.#review(this.resolveTemplate(input, service), input, warningsOf(input, service));
      }
      if (input.provider !== "file") return this.#review(input, input, []);
      const { config, failure } = resolveFile(input, this.#options);
      const message = `${failure?.message} That section and the later ones run as they are written.`;
      return this.#review(config, input, failure ? [{ severity: "warning", message, variable: failure.variable }] : []);
    } catch (error) {
      return failure(error, input, service);
    }
  }

  #review(config: Config, written: Config, warnings: readonly Note[]): Outcome {
    let notes = warnings;
    for (const review of this.reviews) {
      const { problems = [], refused = false } = review(config, written) ?? {};
      notes = (refused ? warnings : notes).concat(problems);
      if (!refused) continue;
      const reason = problems.find(({ severity }) => severity === "error")?.message;
      return reason === undefined ? refusal(`${config.name} was refused.`, notes) : { state: "refused", reason, notes };
    }
    return { state: "scheduled", config, notes };
  }

  #entriesFor(item: KnownService | Entry): Set<Entry> {
    if (!("service" in item)) return new Set(this.entries.has(item) ? [item] : []);
    return new Set(serviceKeys(item.service).flatMap((identifier) => [...this.templates.ownersOf(identifier)]));
  }

  /** The same for a service that selectors can pick. While it is unchanged, only newer templates are tested. */
  #select(known: KnownService): { entries: Set<Entry>; tested: number } {
    const { service, matches, selectedAt = -1 } = known;
    const before = new Set(matches.map(({ entry }) => entry));
    const entries = new Set<Entry>();
    let tested = 0;
    for (const key of serviceKeys(service)) {
      for (const entry of this.templates.ownersOf(key)) {
        const isKnown = entry.revision <= selectedAt;
        if (!isKnown) tested++;
        const verdict = isKnown ? undefined : selects(entry.config, service as Service);
        if (verdict ?? before.has(entry)) entries.add(entry);
      }
    }
    known.selectedAt = this.#revision;
    return { entries, tested };
  }

  /** Evaluates a match and loads the result. If the config is at fault, its last good version runs in its place. */
  #resolve(match: Match): void {
    const { entry, known } = match;
    const { outcome, lacking } = this.#evaluateWithinQuota(match, entry.config);
    const isFault = outcome.state === "failed" || outcome.state === "refused";
    const version = (isFault && (match.version ?? entry.earlier)) || entry.config;
    // The last good version is resolved afresh, so that it follows its service to a new address.
    const { config } = version === entry.config ? outcome : this.#evaluateWithinQuota(match, version).outcome;
    this.#load(match, config, lacking);
    if (config !== undefined && version !== entry.config) entry.earlier = version;
    match.version = config && version;
    match.input = entry.config;
    match.service = known?.service;
    match.state = outcome.state;
    match.reason = outcome.reason;
    if (known !== undefined) this.onChange(known);
    this.onChange(entry.object);

    const located = outcome.notes.map((note) => locate(note, entry));
    const problems = isFault && config !== undefined ? withLastGood(located) : located;
    const isUnresolved = known !== undefined && (outcome.state === "failed" || outcome.state === "waiting");
    const kind = isUnresolved ? "resolution" : outcome.state === "refused" ? "refusal" : "config";
    this.problems.replace(match.problems, problems, kind);
    match.problems = problems;
  }

  /** `lacking` is the room that the config waits for in its tenant's quota. */
  #evaluateWithinQuota(match: Match, input: Config): { outcome: Outcome; lacking: number } {
    const service = match.known?.service;
    // A tenant's selectors and objects multiply, so what cannot be admitted must not even be resolved.
    const isPicked = input.tenant !== "" && input.selector !== undefined && service && !withheld(input, service);
    const asked = isPicked ? { tenant: input.tenant, checks: input.instances.length } : unused;
    this.#setFruitless(match, unused);
    const early = this.#waitForRoom(match, input, asked, []);
    if (early !== undefined) return early;
    if (match.config === undefined && !this.#fruitless.fits(asked.tenant, asked.checks)) {
      const cause = `${this.quota.limit} checks of selectors in the namespace ${asked.tenant} already fail`;
      return { outcome: refusal(`${input.name} is not tried, since ${cause}. Mend or remove those.`, []), lacking: 0 };
    }
    const outcome = this.evaluate(input, service);
    const usage = usageOf(outcome.config);
    if (usage.checks === 0) this.#setFruitless(match, asked);
    return this.#waitForRoom(match, input, usage, outcome.notes) ?? { outcome, lacking: 0 };
  }

  /** Undefined when the tenant has room for this usage in place of the match's present one. */
  #waitForRoom(
    match: Match,
    { name }: Config,
    { tenant, checks }: Usage,
    notes: readonly Note[],
  ): { outcome: Outcome; lacking: number } | undefined {
    const before = usageOf(match.config);
    const more = checks - (before.tenant === tenant ? before.checks : 0);
    if (more <= 0 || this.quota.fits(tenant, more)) return undefined;
    const cause = `${name} would take the namespace ${tenant} past its limit of ${this.quota.limit} checks`;
    const fix = "Remove some, or have an operator raise annotations.max_checks_per_namespace.";
    return { outcome: refusal(`${cause}, so it waits for room. ${fix}`, notes), lacking: more };
  }

  #setFruitless(match: Match, usage: Usage): void {
    if (usage === (match.fruitless ?? unused)) return;
    this.#fruitless.replace(match.fruitless ?? unused, usage);
    match.fruitless = usage;
  }

  #drop(match: Match): void {
    if (match.known !== undefined) this.onChange(match.known);
    this.#load(match, undefined, 0);
    this.#setFruitless(match, unused);
    this.problems.replace(match.problems, []);
  }

  /** Makes `config` what this match runs. */
  #load(match: Match, config: Config | undefined, lacking: number): void {
    const before = match.config;
    this.quota.replace(usageOf(before), usageOf(config));
    this.quota.wait(tenantOf(match.entry.config, match.known?.service), match, lacking);
    if (config?.digest === before?.digest) return;
    match.config = config;
    if (before !== undefined) this.#changeEquals(before, (equals) => equals.toSpliced(equals.indexOf(before), 1));
    if (config !== undefined) this.#changeEquals(config, (equals) => equals.concat(config).sort(bySource));
  }

  #changeEquals(config: Config, change: (equals: readonly Config[]) => readonly Config[]): void {
    const before = this.#loaded.get(config.digest) ?? [];
    const after = change(before);
    if (after.length === 0) this.#loaded.delete(config.digest);
    else this.#loaded.set(config.digest, after);
    if (after[0] !== before[0]) this.#changed.push(config);
  }
}

function locate({ severity, message, variable }: Note, { config, object }: Entry): Problem {
  const where = object.locate?.(config, variable);
  return { severity, source: config.source || object.key, message: where ? `${where}: ${message}` : message };
}

/** Every replica sorts equal configs this way, and so shows the same source. */
function bySource(a: Config, b: Config): number {
  if (a.source !== b.source) return a.source < b.source ? -1 : 1;
  return a.provider < b.provider ? -1 : 1;
}
