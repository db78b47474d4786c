import type { Check } from "../integration/check.js";
import { UserError } from "../runtime/errors.js";
import { handlesOf, replaceHandles } from "./handles.js";
import { describeFailure, type Holder, type SecretStore } from "./store.js";

type Revealed = Pick<Check, "instance" | "initConfig"> & { readonly values: readonly string[] };

interface Holding extends Holder {
  readonly handles: readonly string[];
  revealed: Revealed | undefined;
}

/** Gives values to the checks that run in this process. */
export class RunnerSecrets {
  readonly #store: SecretStore;
  readonly #holdings = new Map<string, Holding>();

  constructor(store: SecretStore) {
    this.#store = store;
  }

  /** Waits only for a check's first lookups, never for a retry or a refresh. The same object comes back until a value changes. */
  async reveal(check: Check): Promise<Revealed> {
    const store = this.#store;
    const known = this.#holdings.get(check.digest);
    const holding = known ?? this.#hold(check);
    if (holding.revealed !== undefined) return holding.revealed;
    for (const handle of holding.handles) {
      const outcome = store.outcome(handle);
      if (outcome === undefined || (outcome.value === undefined && known === undefined)) await store.settled(handle);
    }
    const valueFor = (handle: string): string => {
      const outcome = store.outcome(handle) ?? { error: "the check was withdrawn" };
      if (outcome.value === undefined) throw new UserError(describeFailure(handle, outcome));
      return outcome.value;
    };
    holding.revealed ??= {
      instance: replaceHandles(check.instance, valueFor),
      initConfig: replaceHandles(check.initConfig, valueFor),
      values: holding.handles.map(valueFor),
    };
    return holding.revealed;
  }

  /** As `reveal`, after its handles have been looked up again. A check that was withdrawn meanwhile is not held anew. */
  async reread(check: Check): Promise<Revealed> {
    const { handles = [] } = this.#holdings.get(check.digest) ?? {};
    await Promise.all(handles.map((handle) => this.#store.reread(handle, check.tenant)));
    if (!this.#holdings.has(check.digest)) throw new UserError("The check was withdrawn.");
    return this.reveal(check);
  }

  release({ digest }: Check): void {
    const holding = this.#holdings.get(digest);
    if (holding === undefined) return;
    this.#holdings.delete(digest);
    for (const handle of holding.handles) this.#store.release(handle, holding);
  }

  #hold(check: Check): Holding {
    const holding: Holding = {
      check,
      handles: handlesOf([check.instance, check.initConfig]),
      revealed: undefined,
      changed() {
        holding.revealed = undefined;
      },
    };
    this.#holdings.set(check.digest, holding);
    for (const handle of holding.handles) this.#store.hold(handle, holding);
    return holding;
  }
}
