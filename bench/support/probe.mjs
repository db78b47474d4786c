// Loaded into a measured process with --import, for what cannot be seen from outside. It answers one word with JSON.
import { readFileSync } from "node:fs";
import { createServer } from "node:net";

const clocks = {
  stallMs: () => performance.now(),
  stallCpuMs: () => Number.parseInt(readFileSync("/proc/thread-self/schedstat", "utf8"), 10) / 1e6,
};
const longest = { stallMs: 0, stallCpuMs: 0 };
const last = {};

function tick() {
  for (const [name, read] of Object.entries(clocks)) {
    const now = read();
    longest[name] = Math.max(longest[name], now - (last[name] ?? now));
    last[name] = now;
  }
}

/** The longest gap between two ticks of a timer, since the last call. The first call starts the timer. */
function take(name) {
  if (last.stallMs === undefined) {
    tick();
    setInterval(tick, 5).unref();
  }
  const value = longest[name];
  longest[name] = 0;
  return value;
}

const answers = {
  heapMb() {
    // Buffers are freed in the background, and the second collection waits for that.
    globalThis.gc();
    globalThis.gc();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return (heapUsed + arrayBuffers) / 2 ** 20;
  },
  handles: () => process.getActiveResourcesInfo().length,
  stallMs: () => take("stallMs"),
  stallCpuMs: () => take("stallCpuMs"),
};

createServer((socket) => socket.once("data", (word) => socket.end(JSON.stringify(answers[word]()))))
  .listen(`\0muster-probe-${process.pid}`)
  .unref();
