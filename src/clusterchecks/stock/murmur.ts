const [c1, c2] = [0x87c37b91114253d5n, 0x4cf5ad432745937fn];

/** The first half of MurmurHash3 x64 128, with seed 0. */
export function murmur64(text: string): bigint {
  const length = Buffer.byteLength(text);
  const tailAt = length - (length % 16);
  // Zeros mix to zero, so a padded tail needs no cases of its own.
  const bytes = Buffer.alloc(tailAt + 16);
  bytes.write(text);
  let [h1, h2] = [0n, 0n];
  for (let at = 0; at <= tailAt; at += 16) {
    h1 ^= wrap(rotate(wrap(bytes.readBigUInt64LE(at) * c1), 31n) * c2);
    if (at < tailAt) h1 = wrap((rotate(h1, 27n) + h2) * 5n + 0x52dce729n);
    h2 ^= wrap(rotate(wrap(bytes.readBigUInt64LE(at + 8) * c2), 33n) * c1);
    if (at < tailAt) h2 = wrap((rotate(h2, 31n) + h1) * 5n + 0x38495ab5n);
  }
  h2 ^= BigInt(length);
  h1 = wrap((h1 ^ BigInt(length)) + h2);
  return wrap(finish(h1) + finish(wrap(h1 + h2)));
}

function finish(half: bigint): bigint {
  const fold = (word: bigint): bigint => word ^ (word >> 33n);
  return fold(wrap(fold(wrap(fold(half) * 0xff51afd7ed558ccdn)) * 0xc4ceb9fe1a85ec53n));
}

function rotate(word: bigint, bits: bigint): bigint {
  return wrap(word << bits) | (word >> (64n - bits));
}

function wrap(word: bigint): bigint {
  return BigInt.asUintN(64, word);
}
