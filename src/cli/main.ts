#!/usr/bin/env node
import { setMaxListeners } from "node:events";
import { codeOf, messageOf, UserError } from "../runtime/errors.js";
import { commands } from "./command-table.js";
import { stopOnTerminalHangup } from "./hangup.js";
import { runProgram } from "./program.js";
import { printable } from "./terminal.js";

const stop = new AbortController();
setMaxListeners(0, stop.signal);

// npm passes a terminal's Ctrl-C on, so one key press can arrive twice. Only a later one means "now".
let firstSignalAt: number | undefined;
for (const name of ["SIGTERM", "SIGINT"]) {
  process.on(name, () => {
    firstSignalAt ??= performance.now();
    if (name === "SIGINT" && performance.now() - firstSignalAt > 1000) process.exit(130);
    stop.abort();
  });
}
stopOnTerminalHangup(() => stop.abort());

// A reader that has gone, as in `muster clusterchecks | head`, is no failure. Nor may a full log disk stop the checks.
process.stdout.on("error", (error) => {
  if (codeOf(error) !== "EPIPE") process.exitCode = 1;
});
process.stderr.on("error", () => {});

try {
  const code = await runProgram(commands, process.argv.slice(2), stop.signal);
  process.exitCode ||= code;
} catch (error) {
  const isBug = error instanceof Error && !(error instanceof UserError);
  const report = (isBug && error.stack) || messageOf(error);
  process.stderr.write(`muster: ${printable(report)}\n`);
  process.exitCode = 1;
}

// The process ends by itself unless something, a custom module say, has left a timer or a socket behind. On Node 24,
// `process.exit` right after busy work can wait for ever for a background thread, which waits for a collection.
const exitSoon = (): void => void setTimeout(() => process.exit(), 100).unref();
process.stdout.write("", () => process.stderr.write("", exitSoon));
// A pager may take its time. But once told to stop, the process does not wait for a reader that has stalled.
const exitAnyway = (): void => void setTimeout(() => process.exit(), 2000).unref();
if (stop.signal.aborted) exitAnyway();
else stop.signal.addEventListener("abort", exitAnyway);
