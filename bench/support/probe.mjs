// Loaded into a measured process with --import, for what cannot be seen from outside. It answers one word with JSON.
import { createServer } from "node:net";
import { monitorEventLoopDelay } from "node:perf_hooks";

const delays = monitorEventLoopDelay({ resolution: 5 });
const answers = {
  heapMb() {
    globalThis.gc();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return (heapUsed + arrayBuffers) / 2 ** 20;
  },
  handles: () => process.getActiveResourcesInfo().length,
  /** The longest since the last call. The first call starts the watch. */
  stallMs() {
    const longest = delays.max / 1e6;
    delays.reset();
    delays.enable();
    return longest;
  },
};

createServer((socket) => socket.once("data", (word) => socket.end(JSON.stringify(answers[word]()))))
  .listen(`\0muster-probe-${process.pid}`)
  .unref();
