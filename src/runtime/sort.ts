/** Sorts in place, by code unit. On the few keys or tags that an instance has, it beats the built-in sort. */
export function sortTexts(texts: string[]): string[] {
  if (texts.length > 16) return texts.sort();
  for (let next = 1; next < texts.length; next++) {
    const text = texts[next] as string;
    let at = next;
    for (; at > 0 && (texts[at - 1] as string) > text; at--) texts[at] = texts[at - 1] as string;
    texts[at] = text;
  }
  return texts;
}
