import { once } from "node:events";
import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import PQueue from "p-queue";
import {
  failureLastsMs,
  fairMs,
  type Program,
  programsOf,
  RegexError,
  reversed,
  tooSlow,
  trivialWork,
} from "./regex-program.js";

const firstTryMs = 10;
const creditMs = 500;
/** Program size times text length that a slow match gets through in about a millisecond. It only orders the tries. */
const workPerMs = 50_000;
const maxTryAfterFailureMs = 40;
const maxLengthWithLookahead = 4 * 2 ** 20;

/** It answers with whether the text matches, or with nothing if the time ran out. */
const workerSource = `
const { parentPort, workerData } = require("node:worker_threads");
const { createContext, Script } = require("node:vm");
const { RE2JS } = require(workerData);
const script = new Script("engine.test(text)");
const context = createContext();
const engines = new Map();
parentPort.on("message", ({ source, flags, text, timeout }) => {
  if (engines.size >= 200) engines.clear();
  if (!engines.has(source)) engines.set(source, RE2JS.compile(source, flags));
  Object.assign(context, { engine: engines.get(source), text });
  try {
    parentPort.postMessage(script.runInContext(context, { timeout }));
  } catch (error) {
    if (error.code !== "ERR_SCRIPT_EXECUTION_TIMEOUT") throw error;
    engines.delete(source);
    parentPort.postMessage(undefined);
  }
});`;

const queue = new PQueue({ concurrency: 1 });
const failedAtMs = new WeakMap<object, number>();
/** By owner, the length of the try that it was waiting for when its run was aborted. Its next search resumes there. */
const waitedForMs = new WeakMap<object, number>();
let worker: Worker | undefined;
/** The queue moves on when a run is aborted, but the worker still owes that run's answer. */
let lastAnswer: Promise<unknown> = Promise.resolve();

/** Such a pattern can depend on any later part of a text, so the text cannot be searched in parts. */
export function looksAhead(pattern: string): boolean {
  return programsOf(pattern)?.backward !== undefined;
}

/**
 * Whether `pattern` is found in a long text. The match runs on another thread, in tries of growing length, and the
 * shortest waiting try goes first: so a quick match never waits for the slow ones of other checks to end.
 * `owner` stands for the check, whose failures count against no other. `read` gives the text, and is called for each try.
 */
export async function searchInThread(
  pattern: string,
  read: () => string,
  owner: object,
  signal: AbortSignal,
): Promise<boolean> {
  const programs = programsOf(pattern);
  if (programs === undefined) return read().includes(pattern);
  const { length } = read();
  if (programs.backward && length > maxLengthWithLookahead) {
    const reason = "has a lookahead, and the text is over 4 MiB. Write it without one, or check a smaller page.";
    throw new RegexError("unsupported", reason);
  }
  const program = programs.backward ? programs.backward : programs.forward;
  const subject = (): string => (programs.backward ? reversed(read()) : read());
  const work = program.size * length;
  if (work <= trivialWork) return program.engine.test(subject());

  const failedLately = performance.now() < (failedAtMs.get(owner) ?? -Infinity) + failureLastsMs;
  const maxTryMs = failedLately ? maxTryAfterFailureMs : creditMs + fairMs(program, length);
  const resumeMs = Math.min(waitedForMs.get(owner) ?? 0, maxTryMs);
  for (let tryMs = firstTryMs; tryMs < 4 * maxTryMs; tryMs = Math.max(4 * tryMs, resumeMs)) {
    waitedForMs.set(owner, tryMs);
    const timeout = Math.ceil(Math.min(tryMs, maxTryMs));
    // A small text's try is short, whatever time it is given. Among tries of one length, the least work goes first.
    // A check that has failed lets the others' short tries pass.
    const priority = 1 / work - Math.min(tryMs, work / workPerMs) - (failedLately ? creditMs : 0);
    const found = await queue.add(() => ask(program, subject(), timeout), { priority, signal });
    waitedForMs.delete(owner);
    if (found !== undefined) return found;
  }
  if (!failedLately) failedAtMs.set(owner, performance.now());
  throw tooSlow();
}

function ask({ source, flags }: Program, text: string, timeout: number): Promise<boolean | undefined> {
  const answer = lastAnswer.then(async () => {
    worker ??= new Worker(workerSource, {
      eval: true,
      workerData: createRequire(import.meta.url).resolve("re2js"),
      execArgv: [],
      // A slow match makes much short-lived garbage, for which the default would take about 50 MB more.
      resourceLimits: { maxYoungGenerationSizeMb: 8 },
    });
    worker.ref();
    worker.postMessage({ source, flags, text, timeout });
    const [found] = await once(worker, "message");
    worker.unref();
    return found;
  });
  // An error ends the worker.
  lastAnswer = answer.catch(() => {
    worker = undefined;
  });
  return answer;
}
