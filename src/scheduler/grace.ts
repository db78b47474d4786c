import type { Clock } from "../runtime/clock.js";

const graceMs = 2000;

/** Waits for an embedder's work, but not for ever: it may be stuck, or may ignore its signal. */
export function withGrace(work: Promise<unknown>, clock: Clock): Promise<void> {
  return new Promise((resolve, reject) => {
    const cancel = clock.after(graceMs, resolve);
    work.finally(cancel).then(() => resolve(), reject);
  });
}
