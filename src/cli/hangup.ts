import { closeSync, fstatSync, openSync } from "node:fs";
import { isatty } from "node:tty";

/** A shell passes the signal on to its jobs just before it exits, which is when they lose the terminal. */
const secondLookMs = 1000;

/**
 * SIGHUP comes from a service manager that wants a reload, or from a terminal that has closed. This calls `stop` in
 * the second case, unless the log goes to a file, as under `nohup`.
 */
export function stopOnTerminalHangup(stop: () => void): void {
  const logsToTerminal = isatty(2);
  // The reader of a pipe, such as `tee`, ends with the terminal.
  const needsTerminal = (logsToTerminal || fstatSync(2).isFIFO()) && hasControllingTerminal();
  const look = (): void => {
    if ((logsToTerminal && !isatty(2)) || (needsTerminal && !hasControllingTerminal())) stop();
  };
  process.on("SIGHUP", () => {
    look();
    setTimeout(look, secondLookMs).unref();
  });
}

function hasControllingTerminal(): boolean {
  try {
    closeSync(openSync("/dev/tty", "r"));
    return true;
  } catch {
    return false;
  }
}
