import type { Config } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import { type EvaluationOptions, evaluate, type Note, type Outcome, refusal } from "./evaluate.js";
import type { Binding, Entry, Origin, Site } from "./inventory.js";
import type { Service } from "./listener.js";
import { LoadedConfigs } from "./loaded-configs.js";
import { type ProblemBoard, withLastGood } from "./problem-board.js";
import { Quota } from "./quota.js";

export interface BindingOptions extends EvaluationOptions {
  /** The most instances that one `tenant` may have scheduled. The rest wait for room. By default there is no cap. */
  readonly maxChecksPerTenant?: number;
}

const none: readonly never[] = [];

/** Keeps what each entry comes to at each site, with the tenants' caps and the last good versions. */
export class Binder {
  readonly loaded = new LoadedConfigs();
  readonly #quota: Quota<Binding>;
  readonly #board: ProblemBoard;
  readonly #options: BindingOptions;
  readonly #onChange: (changed: Origin | Site) => void;

  constructor(board: ProblemBoard, options: BindingOptions, onChange: (changed: Origin | Site) => void) {
    const { maxChecksPerTenant = Infinity } = options;
    if (!(maxChecksPerTenant >= 0))
      throw new RangeError(`Set maxChecksPerTenant (${maxChecksPerTenant}) to 0 or more.`);
    this.#quota = new Quota(maxChecksPerTenant);
    this.#board = board;
    this.#options = options;
    this.#onChange = onChange;
  }

  /** Binds a site to exactly these entries. Returns the instances that it went through, as a measure of work. */
  bind(site: Site, entries: Set<Entry>): number {
    const bindings: Binding[] = [];
    for (const binding of site.bindings) {
      if (entries.delete(binding.entry)) bindings.push(binding);
      else this.#unbind(binding);
    }
    for (const entry of entries) bindings.push(newBinding(entry, site));
    // A copy has no spare room.
    site.bindings = bindings.slice();
    let work = 1;
    for (const binding of site.bindings) {
      const { config } = binding.entry;
      // A problem's message holds a position, which can move while the config stays the same.
      if (binding.input === config && binding.service === site.service && binding.problems.length === 0) continue;
      this.#settle(binding);
      work += config.instances.length;
    }
    return work;
  }

  /** Starts what was waiting for the room that `bind` has freed. */
  admitWaiting(): void {
    for (const binding of this.#quota.admissible()) this.#settle(binding);
  }

  /** The tenants that have checks which wait for room. */
  get fullTenants(): ReadonlySet<string> {
    return this.#quota.full;
  }

  /** What an entry would give for this service. Nothing is scheduled. */
  preview({ config, earlier }: Entry, service: Service): Config | undefined {
    const outcome = evaluate(earlier ?? config, service, this.#options);
    return outcome.state === "scheduled" ? outcome.config : undefined;
  }

  /** The bindings of this origin that wait for room. */
  waitingOf(origin: Origin): Binding[] {
    const tenant = origin.entries[0]?.config.tenant ?? "";
    return [...this.#quota.waiting(tenant)].filter(({ entry }) => entry.origin === origin);
  }

  /** Frees the room that these bindings have, and offers it to them in their order. */
  readmit(bindings: readonly Binding[]): void {
    for (const binding of bindings) this.#serve(binding, undefined, 0);
    for (const binding of bindings) this.#settle(binding);
  }

  #unbind(binding: Binding): void {
    this.#onChange(binding.site);
    this.#serve(binding, undefined, 0);
    this.#board.replace(binding.problems, none);
  }

  #settle(binding: Binding): void {
    const { entry, site } = binding;
    const { outcome, lacking } = this.#attempt(binding, entry.config);
    const isFault = outcome.state === "failed" || outcome.state === "refused";
    // The earlier version is resolved afresh, so that it follows its service.
    const version = (isFault && (binding.servedBy ?? entry.earlier)) || entry.config;
    const served = version === entry.config ? outcome : this.#attempt(binding, version).outcome;
    const config = served.state === "scheduled" ? served.config : undefined;
    this.#serve(binding, config, lacking);
    binding.servedBy = config && version;
    if (config !== undefined && version !== entry.config) entry.earlier = version;
    this.#onChange(site);
    this.#onChange(entry.origin);
    binding.input = entry.config;
    binding.service = site.service;
    binding.state = outcome.state;
    binding.reason = outcome.state === "scheduled" ? "" : outcome.reason;

    const placed = outcome.notes.length === 0 ? none : outcome.notes.map((note) => place(note, entry));
    const problems = isFault && config !== undefined ? withLastGood(placed) : placed;
    const unresolved = site.service !== undefined && (outcome.state === "failed" || outcome.state === "waiting");
    this.#board.replace(binding.problems, problems, unresolved ? "resolution" : "config");
    binding.problems = problems;
  }

  #attempt(binding: Binding, input: Config): { outcome: Outcome; lacking: number } {
    const outcome = evaluate(input, binding.site.service, this.#options, binding.config);
    if (outcome.state !== "scheduled") return { outcome, lacking: 0 };
    const more = checksIn(outcome.config) - checksIn(binding.config);
    if (more <= 0 || this.#quota.fits(input.tenant, more)) return { outcome, lacking: 0 };
    const cause = `${input.name} would take the namespace ${input.tenant} past its limit of ${this.#quota.limit} checks`;
    const fix = "Remove some, or have an operator raise annotations.max_checks_per_namespace.";
    return { outcome: refusal(`${cause}, so it waits for room. ${fix}`, outcome.notes), lacking: more };
  }

  #serve(binding: Binding, config: Config | undefined, lacking: number): void {
    this.#quota.update(binding.entry.config.tenant, binding, checksIn(config) - checksIn(binding.config), lacking);
    if (config?.digest === binding.config?.digest) return;
    this.loaded.replace(binding.config, config);
    binding.config = config;
  }
}

function newBinding(entry: Entry, site: Site): Binding {
  return {
    entry,
    site,
    input: undefined,
    service: undefined,
    state: "waiting",
    reason: "",
    problems: none,
    config: undefined,
    servedBy: undefined,
  };
}

function checksIn(config: Config | undefined): number {
  return config === undefined || config.metricsExcluded ? 0 : config.instances.length;
}

function place({ severity, message, variable }: Note, { config, origin }: Entry): Problem {
  const where = origin.locate?.(config, variable);
  return { severity, source: config.source || origin.key, message: where ? `${where}: ${message}` : message };
}
