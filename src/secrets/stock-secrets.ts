import type { Check } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { handlesOf, hasHandles, replaceHandles } from "./handles.js";
import type { Holder, SecretStore } from "./store.js";

interface CheckSecrets extends Holder {
  check: Check;
  /** The handles that are resolved here. The others are left to the Agent. */
  readonly handles: readonly string[];
  revealed: Check | undefined;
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
  readonly #byDigest = new Map<string, CheckSecrets>();
  readonly #listeners: ((digest: string) => void)[] = [];

  constructor(store: SecretStore, resolve: Resolve) {
    this.#store = store;
    this.#resolve = resolve;
  }

  /** The check as a stock Agent gets it. Undefined withholds it, until `onChange` says that its values have changed. */
  reveal(check: Check): Check | undefined {
    if (!hasHandles(check.instance) && !hasHandles(check.initConfig)) return check;
    const known = this.#byDigest.get(check.digest);
    if (known?.check === check) return known.revealed;
    const held = known ?? this.#hold(check);
    held.check = check;
    held.revealed = this.#substitute(held);
    return held.revealed;
  }

  release({ digest }: Check): void {
    const held = this.#byDigest.get(digest);
    if (held === undefined) return;
    this.#byDigest.delete(digest);
    for (const handle of held.handles) this.#store.release(handle, held);
  }

  onChange(listener: (digest: string) => void): void {
    this.#listeners.push(listener);
  }

  problems(): Problem[] {
    const problems = new Map<string, Problem>();
    for (const { check, refusal } of this.#byDigest.values()) {
      if (refusal) problems.set(check.source + refusal, { severity: "error", source: check.source, message: refusal });
    }
    return [...problems.values()];
  }

  #hold(check: Check): CheckSecrets {
    const wanted = this.#resolve === "none" ? [] : handlesOf([check.instance, check.initConfig]);
    const held: CheckSecrets = {
      check,
      handles: wanted.filter((handle) => this.#store.canResolve(handle)),
      fallback: this.#resolve === "all" ? undefined : "Stock Agents get the handle, for their own backend.",
      revealed: undefined,
      refusal: undefined,
      changed: () => {
        const before = held.revealed;
        held.revealed = this.#substitute(held);
        if (held.revealed !== before) for (const listener of this.#listeners) listener(check.digest);
      },
    };
    this.#byDigest.set(check.digest, held);
    for (const handle of held.handles) this.#store.hold(handle, held);
    return held;
  }

  #substitute(held: CheckSecrets): Check | undefined {
    const { check, handles } = held;
    held.refusal = undefined;
    for (const handle of handles) {
      const outcome = this.#store.outcome(handle);
      if (outcome === undefined || (outcome.value === undefined && this.#resolve === "all")) return undefined;
    }
    const [instance, initConfig] = replaceHandles([check.instance, check.initConfig] as const, (handle, whole) => {
      const value = handles.includes(handle) ? this.#store.outcome(handle)?.value : undefined;
      if (value === undefined && !whole) {
        held.refusal = `ENC[${handle}] is part of a longer string, which a stock Agent would use as text. Make the whole value a handle, or let the cluster agent resolve it.`;
      } else if (value?.includes("ENC[")) {
        // The Agent would resolve that in turn, which would let a tenant's own Secret name any other.
        held.refusal = `The value of ENC[${handle}] holds a handle itself, so no stock Agent gets it. Store the plain value.`;
      }
      return value;
    });
    if (held.refusal !== undefined) return undefined;
    return instance === check.instance && initConfig === check.initConfig ? check : { ...check, instance, initConfig };
  }
}
