import { looksAhead, searchInThread } from "../../integration/regex-thread.js";
import { yieldToEventLoop } from "../../runtime/loops.js";

const windowLength = 1024 * 1024;
/** In a text of several windows, a longer match than this may be missed. */
const overlap = 256 * 1024;

/** Whether `pattern` is found in a text. A long one is searched a window at a time, so that other checks go on. */
export async function search(
  pattern: string,
  pieces: Iterable<string>,
  owner: object,
  signal: AbortSignal,
): Promise<boolean> {
  let window = "";
  let cutBefore = false;
  for (const piece of pieces) {
    if (window.length >= windowLength && !looksAhead(pattern)) {
      if (await searchInThread(awayFromCuts(pattern, cutBefore, true), window, owner, signal)) return true;
      window = window.slice(-overlap);
      cutBefore = true;
      await yieldToEventLoop();
      signal.throwIfAborted();
    }
    window += piece;
  }
  return searchInThread(awayFromCuts(pattern, cutBefore, false), window, owner, signal);
}

/** Keeps `^`, `$` and `\b` from taking the cut end of a window for the end of the text. */
function awayFromCuts(pattern: string, cutBefore: boolean, cutAfter: boolean): string {
  if (!(cutBefore || cutAfter) || !/[$^]|\\[ABZbz]|\(\?</.test(pattern)) return pattern;
  const flags = /^(?:\(\?[a-zA-Z]+\))*/.exec(pattern)?.[0] ?? "";
  const endOfComment = flags.includes("x") ? "\n" : "";
  const group = `(?:${pattern.slice(flags.length)}${endOfComment})`;
  return `${flags}${cutBefore ? "(?s:.)" : ""}${group}${cutAfter ? "(?s:..)" : ""}`;
}
