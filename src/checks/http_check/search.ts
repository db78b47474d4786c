import { compileRegex } from "../../integration/regex.js";
import { yieldToEventLoop } from "../../runtime/loops.js";

const windowLength = 1024 * 1024;
/** In a text of several windows, a longer match than this may be missed. */
const overlap = 256 * 1024;

/** Whether `pattern` is found in `text`. A long text is searched a window at a time, so that other checks go on. */
export async function search(pattern: string, text: string, signal: AbortSignal): Promise<boolean> {
  for (let start = 0; ; start += windowLength - overlap) {
    const last = start + windowLength >= text.length;
    if (compileRegex(awayFromCuts(pattern, start > 0, !last)).test(text.slice(start, start + windowLength)))
      return true;
    if (last) return false;
    await yieldToEventLoop();
    signal.throwIfAborted();
  }
}

/** Keeps `^`, `$` and `\b` from taking the cut end of a window for the end of the text. */
function awayFromCuts(pattern: string, cutBefore: boolean, cutAfter: boolean): string {
  if (!(cutBefore || cutAfter) || !/[$^]|\\[ABZbz]|\(\?</.test(pattern)) return pattern;
  const flags = /^(?:\(\?[a-zA-Z]+\))*/.exec(pattern)?.[0] ?? "";
  const endOfComment = flags.includes("x") ? "\n" : "";
  const group = `(?:${pattern.slice(flags.length)}${endOfComment})`;
  return `${flags}${cutBefore ? "(?s:.)" : ""}${group}${cutAfter ? "(?s:..)" : ""}`;
}
