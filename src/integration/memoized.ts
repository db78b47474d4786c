/** Remembers the answers of `compute`. Keys may be users' text, so it forgets them all once it has `limit`. */
export function memoized<Key, T>(limit: number, compute: (key: Key) => T): (key: Key) => T {
  const answers = new Map<Key, T>();
  return (key) => {
    if (!answers.has(key)) {
      if (answers.size >= limit) answers.clear();
      answers.set(key, compute(key));
    }
    return answers.get(key) as T;
  };
}
