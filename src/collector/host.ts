import type { Check } from "../integration/check.js";
import type { Mapping, Value } from "../integration/value.js";
import type { RunReport, RunResult, StopCause } from "./report.js";

/**
 * What a runner's link to the leader needs of the collector. A check's slots are the wall-clock times that
 * lie whole intervals from a phase, which comes from its identity.
 */
export interface CheckHost {
  /**
   * Without `lastSlotMs` the check has never run: it runs promptly, and that run stands for the nearest slot.
   * With it, the latest slot that has passed since then runs at once; no slot is repeated.
   * Starting a digest that is held does nothing.
   */
  start(check: Check, lastSlotMs?: number): void;
  /**
   * No run starts after this returns. Gives the last slot started, else what `start` was given.
   * A run under way finishes, and its result is still reported. The outputs are told the `cause`, by default `moved`.
   */
  stop(digest: string, cause?: StopCause): number | undefined;
  /** Resolves when the runs that are under way now have ended. */
  drain(): Promise<void>;
  /** Runs a held check outside its schedule, unless it is running. */
  runNow(digest: string): void;
  /** Runs any check once. Nothing reaches the outputs. */
  tryOnce(check: Check): Promise<RunReport>;
  /** The names of the checks that it can run. */
  checkNames(): readonly string[];
  /** The names of those that it can run in Python. */
  pythonCheckNames?(): readonly string[];
  attach(link: HostLink): void;
  /** `mayRun` may now say yes: each waiting check runs its latest missed slot, and no older one. */
  wake(): void;
}

export interface HostLink {
  /** Asked just before each run of a started check. A refused slot waits for `wake`. */
  mayRun(): boolean;
  onResult(check: Check, result: RunResult): void;
}

/** Hears of the checks that a process found itself. `started` comes again when a check's identity changes. */
export interface LocalObserver {
  started(check: Check): void;
  stopped(digest: string): void;
  result(check: Check, result: RunResult): void;
}

/** How the collector gets the values behind `ENC[...]` handles. */
export interface SecretAccess {
  /**
   * Asked before each run of a check that has handles. It returns the same object until a value rotates, and
   * rejects, with the cause and the fix, when a handle has never resolved.
   */
  reveal(check: Check): Promise<{
    readonly instance: Mapping;
    readonly initConfig: Value;
    /** The values that it put in. They are masked in this check's data, and in no other's. */
    readonly values?: readonly string[];
  }>;
  /** Asked when the check has failed. It is `reveal`, after the values have been read again from their backends. */
  reread?(check: Check): ReturnType<SecretAccess["reveal"]>;
  /** The check no longer runs here. */
  release(check: Check): void;
  /** Replaces the revealed values that `values` does not tell of, and those of settings. */
  mask(text: string): string;
  /** Names of options and of URL parameters that hold secrets, beside the well-known ones. */
  readonly keys?: readonly string[];
}

/** What alerting asks of a runner. Both are asked once, when a check starts. */
export interface RunPolicy {
  /** Tells whether a slot lies within the check's period. Undefined when it has none. */
  period(check: Check): ((wallMs: number) => boolean) | undefined;
  /** The metrics to copy into each `RunResult`. */
  watchedMetrics(check: Check): ReadonlySet<string> | undefined;
}
