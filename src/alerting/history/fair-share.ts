/**
 * The most that each may keep so that all of `sizes` fit `budget`. Those below it keep everything, so only the largest
 * lose anything. Infinity if they fit as they are.
 */
export function fairShare(sizes: readonly number[], budget: number): number {
  const ascending = Float64Array.from(sizes).sort();
  let left = budget;
  for (const [index, size] of ascending.entries()) {
    const share = left / (ascending.length - index);
    if (size > share) return share;
    left -= size;
  }
  return Infinity;
}
