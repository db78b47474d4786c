/** The indexes of the numbers that a check's process shares with its watchdog thread. */
export const field = {
  /** Goes up while the main thread's event loop turns. */
  heartbeat: 0,
  /** The instance whose code runs now, or 0. */
  current: 1,
  /** The instance whose code ran last. */
  latest: 2,
} as const;

export interface WatchdogData {
  readonly sharedMemory: Int32Array;
  readonly memoryLimitBytes: number;
  readonly runnerPid: number;
}
