// The messages between a runner and the process of a custom check, whose program is in cli/check-process/.
import type { CheckSchema } from "../../integration/options.js";
import type { LogLevel } from "../check-log.js";
import type { Failure } from "../failure.js";
import type { InstanceSpec } from "../instance.js";
import type { RunReport } from "../report.js";

/** The one argument of a check's process, as JSON. */
export interface ProcessArguments {
  readonly modulePath: string;
  readonly memoryLimitBytes: number;
  readonly cacheFolder: string | undefined;
}

/** A value of the shared cache, serialized, or why there is none. */
export type Fetched = { readonly value: Uint8Array } | { readonly error: string };

/** Instances are numbered from 1. */
export type ToProcess =
  | { readonly type: "run"; readonly id: number; readonly spec?: InstanceSpec }
  | { readonly type: "abort"; readonly id: number; readonly reason: string }
  | { readonly type: "close"; readonly id: number }
  /** The answer to `cache`. Without an outcome, the asker is to fetch the value and send `fetched`. */
  | { readonly type: "cached"; readonly requestId: number; readonly outcome?: Fetched };

export type FromProcess =
  | { readonly type: "loaded"; readonly schema: CheckSchema | undefined }
  | { readonly type: "report"; readonly id: number; readonly report: RunReport }
  | {
      readonly type: "log";
      readonly id: number;
      readonly level: LogLevel;
      readonly fields: object;
      readonly message: string;
    }
  | { readonly type: "cache"; readonly requestId: number; readonly key: string; readonly ttlMs: number }
  | { readonly type: "fetched"; readonly requestId: number; readonly outcome: Fetched };

/**
 * A line of JSON on `alarmDescriptor`, which the process can write even while its main thread is stuck or dying.
 * `culprit` is the id of the instance whose code was running, or 0 if unknown. After any kind but `stall` it exits.
 */
export type Alarm =
  | { readonly kind: "stall" | "memory"; readonly culprit: number }
  | { readonly kind: "crash" | "load"; readonly culprit: number; readonly failure: Failure };

export const alarmDescriptor = 4;
