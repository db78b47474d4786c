// Reads from a worker's last words why it ended, and whose fault that was. worker/muster_worker/watchdog.py writes them.

export interface WorkerExit {
  /** The instances that the alarm names. Empty when there was no alarm, as after SIGKILL. */
  readonly named: readonly number[];
  /** A check kept the interpreter to itself. That is no failure, but it may do so only in a worker of its own. */
  readonly wasBlocked: boolean;
  readonly error: string;
  readonly stack: string | undefined;
}

export function describeExit(alarm: string, code: unknown, signal: unknown, memoryLimitBytes: number): WorkerExit {
  const named = Array.from(alarm.matchAll(/muster_instance_(\d+)/g), ([, id]) => Number(id));
  const wasBlocked = signal === "SIGVTALRM" || alarm.startsWith("Timeout");
  const frames = alarm
    .split("\n")
    .filter((line) => /^ {2}File /.test(line) && !/muster_worker|threading\.py/.test(line));
  const stack = frames.length === 0 ? undefined : frames.slice(0, 20).reverse().join("\n");
  return { named, wasBlocked, stack, error: causeOf(alarm, code, signal, memoryLimitBytes) };
}

export function failedStart(cause: string): WorkerExit {
  const error = `Cannot start a Python worker: ${cause}. Check the setting python.command.`;
  return { named: [], wasBlocked: false, error, stack: undefined };
}

function causeOf(alarm: string, code: unknown, signal: unknown, memoryLimitBytes: number): string {
  if (alarm.startsWith("Memory limit")) {
    const limit = `${Math.round(memoryLimitBytes / 2 ** 20)} MB of memory`;
    return `The check made its Python worker use more than ${limit}, and was stopped. Mend its leak, or raise python.memory_limit_mb.`;
  }
  const fatal = /^Fatal Python error: (.*)/.exec(alarm)?.[1];
  if (fatal !== undefined) return `The check crashed the Python interpreter: ${fatal}.`;
  if (signal === null) return `The check made the Python interpreter exit with code ${code}.`;
  return `The check's Python worker was ended by ${signal}. The machine may have run out of memory.`;
}
