/** A change of leader passes within this time, and is not worth a warning. */
const warnAfterMs = 3000;
const mostRemembered = 100;

/** Why a runner has no orders, from its first failed poll until the next that succeeds. */
export class ConnectionProblem {
  readonly #sinceMs: number;
  /** Replicas may give different reasons in turn, and each is logged once. */
  readonly #logged = new Set<string>();
  reason = "";
  /** A leader has refused the runner, for example because another process has its name. */
  isRefusal = false;

  constructor(sinceMs: number) {
    this.#sinceMs = sinceMs;
  }

  get wasLogged(): boolean {
    return this.#logged.size > 0;
  }

  /** Notes the latest reason, and returns whether to log it. */
  note(reason: string, isRefusal: boolean, now: number): boolean {
    this.reason = reason;
    this.isRefusal ||= isRefusal;
    return (isRefusal || now - this.#sinceMs >= warnAfterMs) && isFirstTime(this.#logged, reason);
  }
}

/** Adds `key` to a set of what has been logged. A full set is emptied, so that it cannot grow without end. */
export function isFirstTime(logged: Set<string>, key: string): boolean {
  if (logged.has(key)) return false;
  if (logged.size === mostRemembered) logged.clear();
  logged.add(key);
  return true;
}
