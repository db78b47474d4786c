const maxReasons = 20;
const maxNames = 10;

/** The series that a run was asked for and did not collect. A page may have thousands, so they share warnings. */
export class MissedSeries {
  readonly #byReason = new Map<string, Set<string>>();

  add(name: string, reason: string): undefined {
    const names = this.#byReason.get(reason) ?? new Set();
    if (names.size <= maxNames) names.add(name);
    if (this.#byReason.size < maxReasons) this.#byReason.set(reason, names);
  }

  warnings(): string[] {
    return Array.from(this.#byReason, ([reason, names]) => {
      const more = names.size > maxNames ? ", and more" : "";
      return `Not collected: ${[...names].slice(0, maxNames).join(", ")}${more}. ${reason}`;
    });
  }
}
