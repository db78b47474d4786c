/** Hands out names that differ in more than letter case, by counting up: `web`, `web-2`. */
export class UniqueNames {
  readonly #taken = new Set<string>();
  readonly #counts = new Map<string, number>();

  take(wanted: string): string {
    let name = wanted;
    while (this.#taken.has(name.toLowerCase())) {
      const count = (this.#counts.get(wanted) ?? 1) + 1;
      this.#counts.set(wanted, count);
      name = `${wanted}-${count}`;
    }
    this.#taken.add(name.toLowerCase());
    return name;
  }
}

/** Text that is safe as the name of a file, a template, a reaction or a YAML anchor. */
export function slug(text: string): string {
  const words = text.match(/[\p{L}\p{N}_]+(\.[\p{L}\p{N}_]+)*/gu) ?? ["unnamed"];
  return Array.from(words.join("-")).slice(0, 48).join("");
}
