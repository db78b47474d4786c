import type { Clock } from "../runtime/clock.js";

const graceMs = 2000;

/** Waits up to two seconds for an embedder's work, which may be stuck or may ignore its signal. */
export function withGrace(work: Promise<unknown>, clock: Clock): Promise<void> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(graceMs, resolve);
    work.finally(cancel).then(() => resolve(), reject);
  });
}
