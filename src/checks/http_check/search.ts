import { looksAhead, searchInThread } from "../../integration/regex-thread.js";
import { yieldToEventLoop } from "../../runtime/loops.js";
import { textPieces } from "../http/body.js";
import type { RawResponse } from "../http/response-reader.js";
import type { BodyShare } from "../net/body-budget.js";

const windowLength = 1024 * 1024;
/** How much consecutive windows overlap. A longer match that spans two of them may be missed. */
const overlap = 256 * 1024;
/** A window may pass its length by one piece, and a character may take two bytes. */
const windowBytes = 2.5 * windowLength;

/** Whether `pattern` is found in a body. A long one is searched a window at a time, so that other checks go on. */
export async function search(
  pattern: string,
  response: RawResponse,
  share: BodyShare,
  signal: AbortSignal,
): Promise<boolean> {
  const { body } = response;
  if (body.length <= windowLength || looksAhead(pattern)) {
    // The text is decoded anew for each try, so that only the body takes memory during the wait.
    return searchInThread(pattern, () => [...textPieces(response)].join(""), share, signal);
  }
  share.claim(body.buffer.byteLength + windowBytes);
  let window = "";
  let cutBefore = false;
  for (const piece of textPieces(response)) {
    if (window.length >= windowLength) {
      if (await searchInThread(awayFromCuts(pattern, cutBefore, true), () => window, share, signal)) return true;
      window = window.slice(-overlap);
      cutBefore = true;
      await yieldToEventLoop();
      signal.throwIfAborted();
    }
    window += piece;
  }
  return searchInThread(awayFromCuts(pattern, cutBefore, false), () => window, share, signal);
}

/** Keeps `^`, `$` and `\b` from taking the cut end of a window for the end of the text. */
function awayFromCuts(pattern: string, cutBefore: boolean, cutAfter: boolean): string {
  if (!(cutBefore || cutAfter) || !/[$^]|\\[ABZbz]|\(\?</.test(pattern)) return pattern;
  const flags = /^(?:\(\?[a-zA-Z]+\))*/.exec(pattern)?.[0] ?? "";
  const endOfComment = flags.includes("x") ? "\n" : "";
  const group = `(?:${pattern.slice(flags.length)}${endOfComment})`;
  return `${flags}${cutBefore ? "(?s:.)" : ""}${group}${cutAfter ? "(?s:..)" : ""}`;
}
