import { closeSync, fstatSync, openSync } from "node:fs";
import { isatty } from "node:tty";

/**
 * A shell sends SIGHUP to its jobs just before it exits, so the terminal may be gone only a moment after the signal.
 */
const recheckMs = 1000;

/**
 * SIGHUP comes from a service manager that wants a reload, or from a terminal that has closed. This calls `stop` in
 * the second case, unless the log goes to a file, as under `nohup`.
 */
export function stopOnTerminalHangup(stop: () => void): void {
  const logsToTerminal = isatty(2);
  // The reader of a pipe, such as `tee`, ends with the terminal.
  const needsTerminal = (logsToTerminal || fstatSync(2).isFIFO()) && hasControllingTerminal();
  const stopIfClosed = (): void => {
    if ((logsToTerminal && !isatty(2)) || (needsTerminal && !hasControllingTerminal())) stop();
  };
  process.on("SIGHUP", () => {
    stopIfClosed();
    setTimeout(stopIfClosed, recheckMs).unref();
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
