import type { Clock } from "./clock.js";

/** Resolves as `work` does, or to undefined once `ms` have passed. The work itself is not stopped. */
export function waitAtMost<T>(ms: number, work: Promise<T>, clock: Clock): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(ms, () => resolve(undefined));
    work.finally(cancel).then(resolve, reject);
  });
}
