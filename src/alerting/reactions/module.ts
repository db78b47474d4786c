import { once } from "node:events";
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { Worker } from "node:worker_threads";
import type { Mapping } from "../../integration/value.js";
import { sleep, systemClock } from "../../runtime/clock.js";
import { codeOf, messageOf } from "../../runtime/errors.js";
import { logOutput } from "../../runtime/lines.js";
import { childController } from "../../runtime/loops.js";
import { savingFault } from "../../runtime/module-fault.js";
import type { Events, Sender } from "./event.js";

const lastOutputMs = 1000;
const maxLoadMs = 10_000;

/** A message with no event only loads the module. */
const workerSource = `
const { parentPort, workerData } = require("node:worker_threads");
parentPort.on("message", async ({ event, options }) => {
  try {
    const { default: exported } = await import(workerData);
    // Compiled to CommonJS, a default export lies one level down.
    const react = typeof exported === "function" ? exported : exported?.default;
    if (typeof react !== "function") throw new Error("its default export is not a function");
    const result = event && (await react(event, options));
    if (result === "failed" || result === false) throw new Error("it returned " + result);
    parentPort.postMessage({ skipped: result === "skipped" });
  } catch (error) {
    parentPort.postMessage({ error: String(error?.message ?? error) });
    parentPort.close();
  }
});
`;

interface ModuleSender extends Sender {
  send(events: Events | [], options: Mapping, signal: AbortSignal): Promise<"done" | "skipped">;
  close(): void;
}

/**
 * Calls a module of `reactions.d` in a thread of its own, so that one that loops, crashes or exits harms nothing
 * else. The thread is replaced after any failure, and when the file changes. `log` gets what it prints.
 */
export function moduleSender(folder: string, type: string, log: (lines: string) => void): ModuleSender {
  let thread: { readonly worker: Worker; readonly version: string } | undefined;

  function close(): void {
    void thread?.worker.terminate();
    thread = undefined;
  }

  async function workerOf(file: string): Promise<Worker> {
    const { mtimeMs, size, ino } = await stat(file);
    const version = [file, mtimeMs, size, ino].join();
    if (thread?.version === version && thread.worker.threadId !== -1) return thread.worker;
    close();
    const worker = new Worker(workerSource, {
      eval: true,
      workerData: pathToFileURL(file).href,
      execArgv: [],
      stdout: true,
      stderr: true,
      resourceLimits: { maxOldGenerationSizeMb: 256 },
    });
    for (const stream of [worker.stdout, worker.stderr]) logOutput(stream, systemClock, log);
    // A stray exception between calls only ends the thread.
    worker.on("error", () => thread?.worker === worker && close());
    thread = { worker, version };
    return worker;
  }

  return {
    concurrency: 1,
    batchSize: 1,
    close,
    async send([event], options, parent) {
      const file = (await findModules(folder)).get(type);
      if (file === undefined) throw new Error(`There is no ${type}.mjs in ${folder}.`);
      const call = childController(parent);
      try {
        const worker = await workerOf(file);
        worker.postMessage({ event, options });
        const [reply] = await Promise.race([
          once(worker, "message", { signal: call.signal }),
          once(worker, "exit", { signal: call.signal }).then(([code]) => [{ error: `it exited with ${code}` }]),
        ]);
        if (reply.error === undefined) return reply.skipped ? "skipped" : "done";
        // The thread gets a moment to exit by itself, since what it printed last may say why it failed.
        if (worker.threadId !== -1)
          await Promise.race([once(worker, "exit").catch(() => {}), sleep(lastOutputMs, call.signal)]);
        throw new Error(savingFault(file, reply.error) ?? reply.error);
      } catch (error) {
        close();
        throw new Error(`${file}: ${messageOf(error)}`, { cause: error });
      } finally {
        call.abort();
      }
    },
  };
}

/** Why a module would fail at its first notice, as far as loading it tells. It is not called. */
export async function loadFault(folder: string, type: string): Promise<string | undefined> {
  const sender = moduleSender(folder, type, () => {});
  const deadline = AbortSignal.timeout(maxLoadMs);
  try {
    await sender.send([], {}, deadline);
    return undefined;
  } catch (error) {
    return deadline.aborted ? `it was not ready after ${maxLoadMs / 1000} s` : messageOf((error as Error).cause);
  } finally {
    sender.close();
  }
}

/** The files of the modules in a folder, by their type: the file's name without its ending. */
export async function findModules(folder: string): Promise<Map<string, string>> {
  const names = await readdir(folder).catch((error: unknown) => {
    if (codeOf(error) === "ENOENT") return [];
    throw error;
  });
  const modules = new Map<string, string>();
  for (const name of names.sort()) {
    const type = /^([^.].*)\.[cm]?js$/i.exec(name)?.[1];
    if (type !== undefined) modules.set(type, join(folder, name));
  }
  return modules;
}
