import type { Placement } from "../clusterchecks/view.js";
import type { Check } from "../integration/check.js";
import type { Reaction } from "./reactions/spec.js";
import { reactionsOf } from "./routing.js";
import type { StoredSet } from "./stored-set.js";

export interface RunnerNeeds {
  /** Whether every ordinary Muster runner has a check of this name, and is in the right place for it. */
  runsAnywhere(check: Check): boolean;
  /** Whether it has an option without which no Muster runner can run it. */
  needsAgent(check: Check): boolean;
}

/**
 * - `results`: it should report, so silence is an outage.
 * - `results, from a Muster runner`: so it should, but it has fallen back on a stock Agent.
 * - `set-up`: it waits for a runner that checks of its kind have never had.
 */
export type Expectation = "results" | "results, from a Muster runner" | "set-up" | "nothing";

/**
 * Decides whether a check's silence is an outage, by whether checks of its kind have ever had a runner. One lasts for
 * one scan.
 */
export class Expectations {
  readonly #haveRun: StoredSet;
  readonly #needs: RunnerNeeds;
  readonly #reactions: readonly Reaction[];
  readonly #kinds = new Set<string>();

  constructor(haveRun: StoredSet, needs: RunnerNeeds, reactions: readonly Reaction[]) {
    this.#haveRun = haveRun;
    this.#needs = needs;
    this.#reactions = reactions;
  }

  of({ check, runner, reports, local }: Placement): Expectation {
    if (local !== undefined || (runner === "" && !reports)) return reports ? "results" : "nothing";
    const kind = check.nodeName === "" ? check.name : `${check.name} on ${check.nodeName}`;
    this.#kinds.add(kind);
    if (runner !== "") this.#haveRun.add(reports ? kind : onAgent + kind);
    if (runner !== "" && reports) return "results";
    const ranOnMuster = this.#haveRun.has(kind);
    if (runner !== "") {
      const isCovered = ranOnMuster && reactionsOf(check, this.#reactions).length > 0;
      return isCovered && !this.#needs.needsAgent(check) ? "results, from a Muster runner" : "nothing";
    }
    if (this.#haveRun.has(onAgent + kind)) return "results";
    return (ranOnMuster || this.#needs.runsAnywhere(check)) && !this.#needs.needsAgent(check) ? "results" : "set-up";
  }

  /** Forgets the kinds of which no check is left. */
  end(): void {
    this.#haveRun.keepOnly({
      has: (name) => this.#kinds.has(name.startsWith(onAgent) ? name.slice(onAgent.length) : name),
    });
  }
}

const onAgent = "agent/";
