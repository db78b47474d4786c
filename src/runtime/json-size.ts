/**
 * Whether JSON text opens more than `limit` maps and lists. Each takes some 60 bytes once parsed, for as few as
 * three of text, so a limit on bytes alone does not protect the heap.
 */
export function hasMoreCollections(text: string, limit: number): boolean {
  if (text.length <= limit) return false;
  let count = 0;
  let inString = false;
  for (let at = 0; at < text.length; at++) {
    const character = text[at];
    if (character === '"') inString = !inString;
    else if (character === "\\") at++;
    else if (!inString && (character === "{" || character === "[") && ++count > limit) return true;
  }
  return false;
}
