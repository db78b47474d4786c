/** The option `runner_selector`, with which an instance asks for a pool of runners. */
import { UserError } from "../runtime/errors.js";
import { memoized } from "./memoized.js";
import { formatTerm, parseSelector, type Selector } from "./selector.js";
import type { Mapping, Value } from "./value.js";

export interface RunnerSelector {
  /** Its terms in order and once each, so that two spellings name one pool. Empty when it asks for no pool. */
  readonly text: string;
  readonly terms: Selector;
  /** Why it cannot be read, with the fix. It then picks no runner, since a typo must not send a check anywhere else. */
  readonly fault?: string;
}

/** The label that holds a runner's zone. */
export const zoneLabel = "zone";

export const noSelector: RunnerSelector = { text: "", terms: [] };

const notText = faulty('Write text, such as "site=dmz".');

const read = memoized(10_000, (written: string): RunnerSelector => {
  try {
    const byText = new Map(parseSelector(written).map((term) => [formatTerm(term), term]));
    return { text: [...byText.keys()].sort().join(","), terms: [...byText.values()] };
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return faulty(error.message);
  }
});

function faulty(cause: string): RunnerSelector {
  const fault = `The option "runner_selector" cannot be read. ${cause}`;
  return { text: fault, terms: [], fault };
}

export function runnerSelectorOf({ runner_selector: written }: Mapping): RunnerSelector {
  if (written === undefined || written === null) return noSelector;
  return typeof written === "string" ? read(written) : notText;
}

/** The instance with the selector of its host or its `Check` added to its own. A runner must meet both. */
export function withRunnerSelector(instance: Mapping, outer: string): Mapping {
  const own: Value = instance.runner_selector ?? "";
  if (outer.trim() === "" || typeof own !== "string") return instance;
  return { ...instance, runner_selector: own.trim() === "" ? outer : `${outer},${own}` };
}
