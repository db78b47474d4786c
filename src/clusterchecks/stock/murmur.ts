/** 64 bits that change in place. With BigInt, hashing was a quarter of the time that listing all checks takes. */
class Word {
  high: number;
  low: number;

  constructor(high: number, low: number) {
    this.high = high | 0;
    this.low = low | 0;
  }

  set(high: number, low: number): this {
    this.high = high | 0;
    this.low = low | 0;
    return this;
  }

  read(bytes: Buffer, at: number): this {
    return this.set(bytes.readInt32LE(at + 4), bytes.readInt32LE(at));
  }

  add({ high, low }: Word): this {
    const sum = (this.low >>> 0) + (low >>> 0);
    return this.set(this.high + high + (sum > 0xffffffff ? 1 : 0), sum);
  }

  xor({ high, low }: Word): this {
    return this.set(this.high ^ high, this.low ^ low);
  }

  times({ high, low }: Word): this {
    // Products of 32 and 16 bits are exact in a double.
    const own = this.low >>> 0;
    const carry = Math.floor((own * (low >>> 16) + Math.floor((own * (low & 0xffff)) / 0x10000)) / 0x10000);
    return this.set(carry + Math.imul(this.high, low) + Math.imul(own, high), Math.imul(own, low));
  }

  /** To the left, by any number of bits but 0 and 32. A shift counts modulo 32. */
  rotate(bits: number): this {
    const { high, low } = bits < 32 ? this : this.set(this.low, this.high);
    return this.set((high << bits) | (low >>> -bits), (low << bits) | (high >>> -bits));
  }

  /** Exclusive or with itself, shifted right by 33 bits. */
  fold(): this {
    return this.set(this.high, this.low ^ (this.high >>> 1));
  }
}

const [c1, c2] = [new Word(0x87c37b91, 0x114253d5), new Word(0x4cf5ad43, 0x2745937f)];
const [n1, n2] = [new Word(0, 0x52dce729), new Word(0, 0x38495ab5)];
const [f1, f2] = [new Word(0xff51afd7, 0xed558ccd), new Word(0xc4ceb9fe, 0x1a85ec53)];
const five = new Word(0, 5);

/** The first half of MurmurHash3 x64 128, with seed 0. */
export function murmur64(text: string): bigint {
  const length = Buffer.byteLength(text);
  const tailAt = length - (length % 16);
  // Zeros mix to zero, so a padded tail needs no cases of its own.
  const bytes = Buffer.allocUnsafe(tailAt + 16).fill(0, tailAt);
  bytes.write(text);
  const [h1, h2, word] = [new Word(0, 0), new Word(0, 0), new Word(0, 0)];
  for (let at = 0; at <= tailAt; at += 16) {
    h1.xor(word.read(bytes, at).times(c1).rotate(31).times(c2));
    if (at < tailAt) h1.rotate(27).add(h2).times(five).add(n1);
    word.read(bytes, at + 8);
    h2.xor(word.times(c2).rotate(33).times(c1));
    if (at < tailAt) h2.rotate(31).add(h1).times(five).add(n2);
  }
  word.set(0, length);
  h1.xor(word).add(h2.xor(word));
  h2.add(h1);
  for (const half of [h1, h2]) half.fold().times(f1).fold().times(f2).fold();
  const { high, low } = h1.add(h2);
  return (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
}
