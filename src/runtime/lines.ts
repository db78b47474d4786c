import type { Readable } from "node:stream";
import type { Clock } from "./clock.js";

const mostOutputPerSecond = 64 * 1024;
/** Each log entry counts as this many bytes more than its text, so that a flood of short lines is slowed too. */
const lineCost = 512;

/** Gives `log` what a user's code prints, and slows down a flood. Returns the function that ends this. */
export function logOutput(stream: Readable, clock: Clock, log: (lines: string) => void): () => void {
  let spent = 0;
  let cancel: (() => void) | undefined;
  onLines(stream, (lines) => {
    log(lines);
    spent += lines.length + lineCost;
    if (spent < mostOutputPerSecond || cancel) return;
    stream.pause();
    cancel = clock.after(1000, () => {
      [spent, cancel] = [0, undefined];
      stream.resume();
    });
  });
  return () => {
    cancel?.();
    stream.destroy();
  };
}

/** Passes on whole lines, several at a time, since a secret that is cut in two could not be masked. */
export function onLines(stream: Readable, take: (lines: string) => void): void {
  let rest = "";
  stream.setEncoding("utf8").on("error", () => {});
  stream.on("end", () => rest !== "" && take(rest));
  stream.on("data", (chunk: string) => {
    const text = rest + chunk;
    const end = text.lastIndexOf("\n");
    rest = text.slice(end + 1);
    if (end > 0) take(text.slice(0, end));
    if (rest.length > 4 * mostOutputPerSecond) rest = "(The start of this long line was dropped.) ";
  });
}
