/** Sorts in place. The built-in sort allocates 800 bytes a call, which is too much for the few keys of each instance. */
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
