/** Places in the memory that a check's process shares with its watchdog. */
export const cell = {
  /** Goes up while the main thread's event loop turns. */
  heartbeat: 0,
  /** The instance whose code runs now, or 0. */
  current: 1,
  /** The instance whose code ran last. */
  latest: 2,
} as const;

export interface WatchdogData {
  readonly cells: Int32Array;
  readonly memoryLimitBytes: number;
  readonly runnerPid: number;
}
