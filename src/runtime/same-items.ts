/** Whether two lists hold the same items in the same order, each compared by identity. */
export function haveSameItems<T>(a: readonly T[], b: readonly T[]): boolean {
  return a === b || (a.length === b.length && a.every((item, at) => item === b[at]));
}
