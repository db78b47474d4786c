import { formatSelector, parseSelector, type Selector } from "../../integration/selector.js";
import { UserError } from "../../runtime/errors.js";
import { Slices } from "../../runtime/loops.js";
import { type Caller, ForbiddenError, mayChange, mayRead, type Namespaces } from "../../transport/caller.js";
import { newId } from "../alert.js";
import type { TermContext } from "../alerting.js";
import { NoSuchCheckError } from "../lookup.js";
import { UnavailableError } from "../store.js";
import { namespaceOf } from "../subject.js";
import { type Downtime, requireFuture } from "./downtime.js";
import type { SelectorDowntime } from "./selector-downtimes.js";

/** A downtime by selector, with how many checks it covers now. */
export interface CountedDowntime extends SelectorDowntime {
  readonly checks: number;
}

const commitTimeoutMs = 10_000;
/** For each set of namespaces, so that no team can use up another's. */
const maxDowntimes = 100;

/** Lists, schedules and cancels downtimes by selector. A change is confirmed only once it is stored. */
export class DowntimeCommands {
  readonly #context: TermContext;
  /** The latest count: which downtimes it has, and until when on the monotonic clock it stands. */
  #latest = { ids: new Set<string>(), untilMs: 0, byId: Promise.resolve(new Map<string, number>()) };

  constructor(context: TermContext) {
    this.#context = context;
  }

  /** The earliest start first. */
  list(caller: Caller): Promise<CountedDowntime[]> {
    return this.#counted(this.#visibleTo(caller).sort((a, b) => a.startMs - b.startMs));
  }

  async schedule(match: string, details: Omit<Downtime, "id">, caller: Caller): Promise<CountedDowntime> {
    const { store, clock } = this.#context;
    const selector = parseSelector(match);
    if (selector.length === 0)
      throw new UserError("An empty selector would silence every check. Write one, such as team=shop.");
    requireFuture(details, clock.wall());
    const namespaces = confinement(selector, caller.changes);
    if (store.downtimes.all.filter((other) => other.namespaces?.join() === namespaces?.join()).length >= maxDowntimes) {
      throw new UserError(`There are ${maxDowntimes} downtimes by selector. Cancel one, or use notification_period.`);
    }
    const downtime = { id: newId(), match: formatSelector(selector), namespaces, ...details };
    store.downtimes.add(downtime);
    await this.#commit(() => store.downtimes.delete(downtime.id));
    return (await this.#counted([downtime]))[0] as CountedDowntime;
  }

  async cancel(id: string, caller: Caller): Promise<CountedDowntime> {
    const { downtimes } = this.#context.store;
    const [counted] = await this.#counted(this.#visibleTo(caller).filter((downtime) => downtime.id === id));
    if (counted === undefined) {
      throw new NoSuchCheckError(`No downtime by selector has the id "${id.slice(0, 50)}". See \`muster alerts\`.`);
    }
    const { checks: _, ...downtime } = counted;
    if (!scopeOf(downtime).every((namespace) => mayChange(caller, namespace))) {
      throw new ForbiddenError("That downtime also covers namespaces whose alerts you may not change.");
    }
    downtimes.delete(id);
    await this.#commit(() => downtimes.add(downtime));
    return counted;
  }

  #visibleTo(caller: Caller): SelectorDowntime[] {
    const { store, clock } = this.#context;
    store.downtimes.dropEnded(clock.wall());
    return store.downtimes.all.filter((downtime) => scopeOf(downtime).every((namespace) => mayRead(caller, namespace)));
  }

  /** A count looks at every check, so the more there are, the longer it stands: 30 s for 100,000. */
  async #counted(downtimes: readonly SelectorDowntime[]): Promise<CountedDowntime[]> {
    const { store, view, clock } = this.#context;
    if (downtimes.length === 0) return [];
    if (clock.now() >= this.#latest.untilMs || downtimes.some(({ id }) => !this.#latest.ids.has(id))) {
      const ids = new Set(store.downtimes.all.map(({ id }) => id));
      this.#latest = { ids, untilMs: clock.now() + view.totals().checks * 0.3, byId: this.#count() };
    }
    const byId = await this.#latest.byId;
    return downtimes.map((downtime) => ({ ...downtime, checks: byId.get(downtime.id) ?? 0 }));
  }

  async #count(): Promise<Map<string, number>> {
    const { engine, store, tags } = this.#context;
    const byId = new Map<string, number>();
    const slices = new Slices(5);
    let seen = 0;
    for (const check of engine.checks()) {
      for (const { id } of store.downtimes.covering(namespaceOf(check), tags.of(check)))
        byId.set(id, (byId.get(id) ?? 0) + 1);
      if (++seen % 100 === 0 && slices.isOver) await slices.next();
    }
    return byId;
  }

  /** What cannot be stored is undone, so that a refusal changes nothing. */
  async #commit(undo: () => void): Promise<void> {
    const { engine, store } = this.#context;
    const fault = await store.commit(commitTimeoutMs);
    if (fault !== undefined) undo();
    for (const alert of engine.alerts.all) engine.review(alert, false);
    if (fault !== undefined)
      throw new UnavailableError(`${fault.replace(/\.?$/, ".")} Nothing was changed. Try again.`);
  }
}

/** Only a caller who has every namespace has the empty one. */
function scopeOf({ namespaces = [""] }: SelectorDowntime): readonly string[] {
  return namespaces;
}

/** A selector that names its namespaces is confined to just those, so that everyone who has them can see and cancel it. */
function confinement(selector: Selector, allowed: Namespaces): string[] | undefined {
  if (allowed === "all") return undefined;
  const named = selector.find(({ key, operator }) => key === "kube_namespace" && operator === "In")?.values;
  const foreign = named?.find((namespace) => !allowed.has(namespace));
  if (foreign !== undefined) throw new ForbiddenError(`You may not change the alerts of the namespace "${foreign}".`);
  return [...new Set(named ?? allowed)].sort();
}
