const fewestCells = 16;

/**
 * A `Map` from digests, for up to millions of them. V8's own reads every key that it passes, each from another place in
 * memory, and so slows down once they outgrow the processor's cache. This one keeps their hashes in its table.
 */
export class DigestMap<Value extends object> {
  /** Two numbers for each cell: a hash, and an entry's place counted from 1. At most half of the cells are in use. */
  #table = new Int32Array(2 * fewestCells);
  /** In the order of their arrival. A deleted entry leaves a gap, and keeps its cell until the next rebuild. */
  readonly #digests: (string | undefined)[] = [];
  readonly #values: (Value | undefined)[] = [];
  readonly #seed: number;
  #size = 0;

  /** The seed is random, so that nobody can write configs that crowd one part of the table. */
  constructor(seed = Math.trunc(Math.random() * 2 ** 30)) {
    this.#seed = seed;
  }

  get(digest: string): Value | undefined {
    const place = this.#placeAt(this.#find(digest, hashOf(digest, this.#seed)));
    return place === 0 ? undefined : this.#values[place - 1];
  }

  set(digest: string, value: Value): void {
    const hash = hashOf(digest, this.#seed);
    const cell = this.#find(digest, hash);
    const place = this.#placeAt(cell);
    if (place !== 0) {
      this.#values[place - 1] = value;
      return;
    }
    this.#values.push(value);
    this.#table[cell] = hash;
    this.#table[cell + 1] = this.#digests.push(digest);
    this.#size++;
    if (this.#digests.length * 4 > this.#table.length) this.#rebuild();
  }

  delete(digest: string): void {
    const place = this.#placeAt(this.#find(digest, hashOf(digest, this.#seed)));
    if (place === 0) return;
    this.#digests[place - 1] = this.#values[place - 1] = undefined;
    this.#size--;
    if (this.#digests.length > 8 * this.#size + fewestCells) this.#rebuild();
  }

  /** In the order of their arrival. */
  values(): Value[] {
    return this.#values.filter((value) => value !== undefined);
  }

  #placeAt(cell: number): number {
    return this.#table[cell + 1] as number;
  }

  /** The digest's cell, or else the free one that it would take. */
  #find(digest: string | undefined, hash: number): number {
    const mask = this.#table.length - 2;
    for (let cell = (hash << 1) & mask; ; cell = (cell + 2) & mask) {
      const place = this.#placeAt(cell);
      if (place === 0 || (this.#table[cell] === hash && this.#digests[place - 1] === digest)) return cell;
    }
  }

  /** Closes the gaps, and makes a table of which at most a third is in use. */
  #rebuild(): void {
    const [old, digests, values] = [this.#table, this.#digests, this.#values];
    const newPlaces = new Int32Array(digests.length + 1);
    for (let from = 0, to = 0; from < digests.length; from++) {
      if (digests[from] === undefined) continue;
      digests[to] = digests[from];
      values[to] = values[from];
      newPlaces[from + 1] = ++to;
    }
    digests.length = values.length = this.#size;

    let cells = fewestCells;
    while (cells < 3 * this.#size) cells *= 2;
    this.#table = new Int32Array(2 * cells);
    for (let from = 0; from < old.length; from += 2) {
      const place = newPlaces[old[from + 1] as number] as number;
      if (place === 0) continue;
      const hash = old[from] as number;
      const cell = this.#find(undefined, hash);
      this.#table[cell] = hash;
      this.#table[cell + 1] = place;
    }
  }
}

function hashOf(digest: string, seed: number): number {
  let hash = seed;
  for (let index = 0; index < digest.length; index++) {
    hash = Math.imul(hash ^ digest.charCodeAt(index), 0x5bd1e995);
    hash ^= hash >>> 15;
  }
  return hash;
}
