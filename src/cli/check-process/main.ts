// The program in which a custom check runs. The runner starts it, and speaks collector/isolation/protocol.ts with it.
import "./register.js";
import { writeSync } from "node:fs";
import { getPriority, setPriority } from "node:os";
import { Worker } from "node:worker_threads";
import { describeFailure, type Failure } from "../../collector/failure.js";
import { CheckInstance } from "../../collector/instance.js";
import {
  type Alarm,
  alarmDescriptor,
  type FromProcess,
  type ProcessArguments,
  type ToProcess,
} from "../../collector/isolation/protocol.js";
import { folderStore, memoryStore } from "../../collector/persistent-cache.js";
import { systemClock } from "../../runtime/clock.js";
import { UserError } from "../../runtime/errors.js";
import { killGroup } from "./kill-group.js";
import { loadModule } from "./load-module.js";
import { ownerOf, trackOwners } from "./ownership.js";
import { limitedLog, RemoteCache } from "./services.js";
import { field, type WatchdogData } from "./shared-memory.js";

const { modulePath, memoryLimitBytes, cacheFolder }: ProcessArguments = JSON.parse(process.argv[2] ?? "");
const sharedMemory = new Int32Array(new SharedArrayBuffer(4 * Object.keys(field).length));
const workerData: WatchdogData = { sharedMemory, memoryLimitBytes, runnerPid: process.ppid };
new Worker(new URL("watchdog.js", import.meta.url), { workerData, execArgv: [] });
setInterval(() => Atomics.add(sharedMemory, field.heartbeat, 1), 250);
const runAs = trackOwners(sharedMemory);

// Libraries use `process.send` when they find it, and their messages are not ours.
const sendToRunner = process.send?.bind(process);
process.send = undefined;
const send = (message: FromProcess): void => void sendToRunner?.(message, undefined, undefined, () => {});

const instances = new Map<number, { readonly instance: CheckInstance; controller?: AbortController }>();
let loaded = false;
let exiting = false;

function exitWithAlarm(culprit: number, failure: Failure): never {
  if (!exiting) {
    const alarm: Alarm = { kind: loaded ? "crash" : "load", culprit, failure };
    exiting = true;
    // A message that is too long is replaced and not cut, since the runner could not mask half a secret.
    const fits = JSON.stringify(alarm).length < 60_000;
    const short = { ...alarm, failure: { error: "The check crashed, with a message that is too long to show." } };
    writeSync(alarmDescriptor, `${JSON.stringify(fits ? alarm : short)}\n`);
  }
  return process.exit(1);
}

function crash(what: string, thrown: unknown, culprit: number): void {
  const failure = describeFailure(thrown);
  exitWithAlarm(culprit, { ...failure, error: `The check was stopped after ${what}: ${failure.error}` });
}

process.on("uncaughtException", (error) => crash("an uncaught exception", error, sharedMemory[field.current] ?? 0));
process.on("unhandledRejection", (reason, promise) => crash("an unhandled rejection", reason, ownerOf(promise)));
process.on("exit", (code) => {
  const error = `The check called process.exit(${code}). Throw an error, or return, instead.`;
  if (!exiting) exitWithAlarm(sharedMemory[field.current] ?? 0, { error });
});
// A service manager signals every process of a unit. The runner decides when this one ends.
for (const name of ["SIGTERM", "SIGHUP"]) process.on(name, () => {});
process.on("disconnect", async () => {
  await Promise.all([...instances.values()].map(({ instance }) => instance.close()));
  killGroup();
});
if (!process.connected) killGroup();

try {
  // A check that spins must not take the processor from the runner.
  setPriority(Math.min(getPriority() + 5, 19));
} catch {
  // Some sandboxes forbid it.
}

const { Check, schema } = await loadModule(modulePath).catch((error) => exitWithAlarm(0, describeFailure(error)));
const shared = new RemoteCache(send);
const store = cacheFolder === undefined ? memoryStore() : folderStore(cacheFolder);
const logOf = limitedLog(send);

async function run(id: number): Promise<void> {
  const held = instances.get(id);
  if (held === undefined) return;
  held.controller = new AbortController();
  const report = await held.instance.run(held.controller.signal);
  // Node reports an unhandled rejection before the next turn, so it still counts for this run.
  setImmediate(() => send({ type: "report", id, report }));
}

process.on("message", (message: ToProcess) => {
  if (message.type === "cached") return shared.answer(message.requestId, message.outcome);
  const { id } = message;
  runAs(id, () => {
    if (message.type === "abort") instances.get(id)?.controller?.abort(new UserError(message.reason));
    else if (message.type === "close") {
      void instances
        .get(id)
        ?.instance.close()
        .then(() => instances.delete(id));
    } else {
      const services = { clock: systemClock, log: logOf(id), store, shared };
      if (message.spec) instances.set(id, { instance: new CheckInstance(Check, message.spec, services) });
      void run(id);
    }
  });
});
loaded = true;
send({ type: "loaded", schema });
