import type { Clock } from "../runtime/clock.js";
import { waitAtMost } from "../runtime/waiting.js";

const graceMs = 2000;

/** Waits up to two seconds for an embedder's work, which may be stuck or may ignore its signal. */
export async function withGrace(work: Promise<unknown>, clock: Clock): Promise<void> {
  await waitAtMost(graceMs, work, clock);
}
