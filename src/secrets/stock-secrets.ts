import type { Check } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { handlesOf, hasHandles, replaceHandles } from "./handles.js";
import type { Holder, SecretStore } from "./store.js";

interface Holding extends Holder {
  check: Check;
  /** Those that are resolved here. The others are left to the Agent. */
  readonly handles: readonly string[];
  answer: Check | undefined;
  /** Why the check is withheld, when the store's problems do not say. */
  refusal: string | undefined;
}

/**
 * `all` withholds a check until each handle has a value. `builtin` is for a cluster agent with no backend command:
 * what it cannot resolve goes to the Agent as a handle, as it does in Datadog. `none` resolves nothing.
 */
type Resolve = "all" | "builtin" | "none";

/** Puts values in the checks that go to stock Agents. */
export class StockAgentSecrets {
  readonly #store: SecretStore;
  readonly #resolve: Resolve;
  readonly #holdings = new Map<string, Holding>();
  readonly #listeners: ((digest: string) => void)[] = [];

  constructor(store: SecretStore, resolve: Resolve) {
    this.#store = store;
    this.#resolve = resolve;
  }

  reveal(check: Check): Check | undefined {
    if (!hasHandles(check.instance) && !hasHandles(check.initConfig)) return check;
    const known = this.#holdings.get(check.digest);
    if (known?.check === check) return known.answer;
    const holding = known ?? this.#hold(check);
    holding.check = check;
    holding.answer = this.#answer(holding);
    return holding.answer;
  }

  release({ digest }: Check): void {
    const holding = this.#holdings.get(digest);
    if (holding === undefined) return;
    this.#holdings.delete(digest);
    for (const handle of holding.handles) this.#store.release(handle, holding);
  }

  onChange(listener: (digest: string) => void): void {
    this.#listeners.push(listener);
  }

  problems(): Problem[] {
    const problems = new Map<string, Problem>();
    for (const { check, refusal } of this.#holdings.values()) {
      if (refusal) problems.set(check.source + refusal, { severity: "error", source: check.source, message: refusal });
    }
    return [...problems.values()];
  }

  #hold(check: Check): Holding {
    const wanted = this.#resolve === "none" ? [] : handlesOf([check.instance, check.initConfig]);
    const holding: Holding = {
      check,
      handles: wanted.filter((handle) => this.#store.canResolve(handle)),
      fallback: this.#resolve === "all" ? undefined : "Stock Agents get the handle, for their own backend.",
      answer: undefined,
      refusal: undefined,
      changed: () => {
        const before = holding.answer;
        holding.answer = this.#answer(holding);
        if (holding.answer !== before) for (const listener of this.#listeners) listener(check.digest);
      },
    };
    this.#holdings.set(check.digest, holding);
    for (const handle of holding.handles) this.#store.hold(handle, holding);
    return holding;
  }

  #answer(holding: Holding): Check | undefined {
    const { check, handles } = holding;
    holding.refusal = undefined;
    for (const handle of handles) {
      const outcome = this.#store.outcome(handle);
      if (outcome === undefined || (outcome.value === undefined && this.#resolve === "all")) return undefined;
    }
    const [instance, initConfig] = replaceHandles([check.instance, check.initConfig] as const, (handle, whole) => {
      const value = handles.includes(handle) ? this.#store.outcome(handle)?.value : undefined;
      if (value === undefined && !whole) {
        holding.refusal = `ENC[${handle}] is part of a longer string, which a stock Agent would use as text. Make the whole value a handle, or let the cluster agent resolve it.`;
      } else if (value?.includes("ENC[")) {
        // The Agent would resolve that in turn, which would let a tenant's own Secret name any other.
        holding.refusal = `The value of ENC[${handle}] holds a handle itself, so no stock Agent gets it. Store the plain value.`;
      }
      return value;
    });
    if (holding.refusal !== undefined) return undefined;
    return instance === check.instance && initConfig === check.initConfig ? check : { ...check, instance, initConfig };
  }
}
