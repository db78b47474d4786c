// The messages between a runner and a Python worker, whose program is in worker/. Each is a line of JSON.
import type { LogLevel } from "../collector/check-log.js";
import type { Status } from "../collector/report.js";
import type { Mapping } from "../integration/value.js";

export interface WorkerSettings {
  /** The folder of custom checks. */
  readonly folder: string;
  readonly memoryLimitBytes: number;
  /** Whether it is for instances that have done no harm, none of which may block the interpreter. */
  readonly isShared: boolean;
  /** What checks read with `datadog_agent.get_config`. */
  readonly agentConfig: Mapping;
}

/** A file or a package in checks.d. */
export interface CustomModule {
  readonly path: string;
  /** By name: this module, and each one of checks.d that it imports. A version changes with the code. */
  readonly versions: Readonly<Record<string, string>>;
}

export interface InstanceSpec {
  readonly name: string;
  readonly checkId: string;
  readonly provider: string;
  readonly instance: Mapping;
  readonly initConfig: Mapping;
  /** Undefined for an installed integration. */
  readonly module: CustomModule | undefined;
}

/** Each is answered by one `Report`. */
export type Action = "run" | "validate" | "close";

/** `spec` comes with the first action of an instance. After `abort` the worker reports on that instance, and ends. */
export type ToWorker =
  | { readonly type: "settings"; readonly settings: WorkerSettings }
  | { readonly type: Action | "abort"; readonly id: number; readonly spec?: InstanceSpec | undefined }
  | { readonly type: "reply"; readonly request: number; readonly value?: string; readonly error?: string };

export type FromWorker =
  /** The answer to `settings`, which come first. Until then no check has run, so none is to blame for an exit. */
  | { readonly type: "ready"; readonly id: 0 }
  | Report
  | { readonly type: "log"; readonly id: number; readonly level: LogLevel; readonly message: string }
  /** Reads the persistent cache. It is answered by `reply`. */
  | { readonly type: "cache"; readonly id: number; readonly request: number; readonly key: string };

export interface Report {
  readonly type: "report";
  readonly id: number;
  /** On the clock of the samples' `takenAtS`. */
  readonly sentAtS: number;
  readonly samples: readonly Sample[];
  readonly calls: readonly Call[];
  readonly warnings: readonly string[];
  readonly error: string | null;
  readonly stack: string | null;
}

/** In the order of the constants in worker/aggregator.py. */
export const sampleKinds = ["gauge", "rate", "count", "monotonicCount", "counter", "histogram", "historate"] as const;

/** Null stands for the tags of the sample before. `takenAtS` is 0 for the kinds whose result does not depend on it. */
type Sample = readonly [
  kind: 0 | 1 | 2 | 3 | 4 | 5 | 6,
  name: string,
  value: number,
  tags: readonly string[] | null,
  hostname: string,
  flushFirstValue: boolean,
  takenAtS: number,
];

interface Tagged {
  readonly tags: readonly string[];
  readonly hostname: string;
}

/** Every submission that is not a sample. */
export type Call =
  | readonly ["serviceCheck", name: string, status: Status, options: Tagged & { readonly message: string }]
  | readonly ["bucket", name: string, count: number, lower: string, upper: string, options: Tagged]
  | readonly ["event", fields: Mapping]
  | readonly ["metadata", name: string, value: string]
  | readonly ["log", fields: Mapping]
  | readonly ["hostTags", hostname: string, source: string, tags: readonly string[]]
  | readonly ["cache", key: string, value: string]
  | readonly ["component", id: string, type: string, data: Mapping]
  | readonly ["relation", source: string, target: string, type: string, data: Mapping]
  | readonly ["startSnapshot" | "stopSnapshot"];
