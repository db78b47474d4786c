const mostReasons = 20;
const mostNames = 10;

/** The series that a run was asked for and did not collect. A page may have thousands, so they share warnings. */
export class MissedSeries {
  readonly #byReason = new Map<string, Set<string>>();

  add(name: string, reason: string): void {
    const names = this.#byReason.get(reason) ?? new Set();
    if (names.size <= mostNames) names.add(name);
    if (this.#byReason.size < mostReasons) this.#byReason.set(reason, names);
  }

  warnings(): string[] {
    return Array.from(this.#byReason, ([reason, names]) => {
      const more = names.size > mostNames ? ", and more" : "";
      return `Not collected: ${[...names].slice(0, mostNames).join(", ")}${more}. ${reason}`;
    });
  }
}
