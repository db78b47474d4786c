/** A place in a text. Both count from 1. */
export interface Position {
  readonly line: number;
  readonly column: number;
}

/** It counts from the last offset that it was given, so asking for each item of a long list reads the text once. */
export function positionFinder(text: string): (offset: number) => Position {
  let [line, lineStart] = [1, 0];
  let lineEnd = text.indexOf("\n");
  return (offset) => {
    for (; offset < lineStart; line--) {
      lineEnd = lineStart - 1;
      lineStart = lineEnd === 0 ? 0 : text.lastIndexOf("\n", lineEnd - 1) + 1;
    }
    for (; lineEnd >= 0 && lineEnd < offset; line++) {
      lineStart = lineEnd + 1;
      lineEnd = text.indexOf("\n", lineStart);
    }
    return { line, column: offset - lineStart + 1 };
  };
}
