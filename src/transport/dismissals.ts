/** About as many handshakes a second as a leader can do. */
const quickRate = 500;
/** Enough for 5,000 runners, half of whom come back each time. */
const quickForMs = 20_000;
const halveEveryMs = 5000;
const slowRate = 50;
/** The share of a second's dismissals that may come at once. */
const burstShare = 0.1;

/**
 * Paces the connections that a replica in trouble closes, each of which costs some replica a handshake. Clients that
 * are still here after a while have likely found no better one, so the pace falls. Whoever asks first is next, and
 * clients retry at random times.
 */
export class Dismissals {
  #allowance = 0;
  #askedAtMs = -Infinity;

  /** Whether to close one more now. */
  allow(troubleSinceMs: number, nowMs: number): boolean {
    const halvings = Math.max(0, nowMs - troubleSinceMs - quickForMs) / halveEveryMs;
    const rate = Math.max(slowRate, quickRate / 2 ** halvings);
    this.#allowance = Math.min(rate * burstShare, this.#allowance + (rate * (nowMs - this.#askedAtMs)) / 1000);
    this.#askedAtMs = nowMs;
    if (this.#allowance < 1) return false;
    this.#allowance--;
    return true;
  }
}
