import type { Check } from "../integration/check.js";
import { UserError } from "../runtime/errors.js";
import { handlesOf, replaceHandles } from "./handles.js";
import { describeFailure, type Holder, type SecretStore } from "./store.js";

type Revealed = Pick<Check, "instance" | "initConfig"> & { readonly values: readonly string[] };

interface CheckSecrets extends Holder {
  readonly handles: readonly string[];
  revealed: Revealed | undefined;
}

/** Gives values to the checks that run in this process. */
export class RunnerSecrets {
  readonly #store: SecretStore;
  readonly #byDigest = new Map<string, CheckSecrets>();

  constructor(store: SecretStore) {
    this.#store = store;
  }

  /**
   * Gives the check's options with values in place of handles. It waits for a check's first lookups, but never for a
   * retry or a refresh. The same object comes back until a value changes.
   */
  async reveal(check: Check): Promise<Revealed> {
    const store = this.#store;
    const known = this.#byDigest.get(check.digest);
    const held = known ?? this.#hold(check);
    if (held.revealed !== undefined) return held.revealed;
    for (const handle of held.handles) {
      const outcome = store.outcome(handle);
      if (outcome === undefined || (outcome.value === undefined && known === undefined)) await store.settled(handle);
    }
    const valueFor = (handle: string): string => {
      const outcome = store.outcome(handle) ?? { error: "the check was withdrawn" };
      if (outcome.value === undefined) throw new UserError(describeFailure(handle, outcome));
      return outcome.value;
    };
    held.revealed ??= {
      instance: replaceHandles(check.instance, valueFor),
      initConfig: replaceHandles(check.initConfig, valueFor),
      values: held.handles.map(valueFor),
    };
    return held.revealed;
  }

  /** As `reveal`, after its handles have been looked up again. A check that was withdrawn meanwhile is not held anew. */
  async reread(check: Check): Promise<Revealed> {
    const { handles = [] } = this.#byDigest.get(check.digest) ?? {};
    await Promise.all(handles.map((handle) => this.#store.reread(handle, check.tenant)));
    if (!this.#byDigest.has(check.digest)) throw new UserError("The check was withdrawn.");
    return this.reveal(check);
  }

  release({ digest }: Check): void {
    const held = this.#byDigest.get(digest);
    if (held === undefined) return;
    this.#byDigest.delete(digest);
    for (const handle of held.handles) this.#store.release(handle, held);
  }

  #hold(check: Check): CheckSecrets {
    const held: CheckSecrets = {
      check,
      handles: handlesOf([check.instance, check.initConfig]),
      revealed: undefined,
      changed() {
        held.revealed = undefined;
      },
    };
    this.#byDigest.set(check.digest, held);
    for (const handle of held.handles) this.#store.hold(handle, held);
    return held;
  }
}
