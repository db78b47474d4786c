/**
 * `list.map`, for the code that every check goes through at a start. The built-in gives another kind of array once V8
 * has compiled its caller, and all that was compiled for the first kind is then thrown away.
 */
export function mapped<T, U>(list: readonly T[], change: (item: T, index: number) => U): U[] {
  const changed = new Array<U>(list.length);
  for (let index = 0; index < list.length; index++) changed[index] = change(list[index] as T, index);
  return changed;
}
