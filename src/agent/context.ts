import type { Problem } from "../integration/problem.js";
import type { Logger } from "../runtime/logger.js";
import type { Settings } from "./settings/table.js";

export type Environment = Readonly<Record<string, string | undefined>>;

/** What the command line hands to every part of a role. */
export interface AgentContext {
  /** `state_dir` and `hostname` are filled in, and paths are absolute. */
  readonly settings: Settings;
  /** Unknown keys and misspelt variables. */
  readonly settingProblems?: readonly Problem[];
  readonly env: Environment;
  readonly log: Logger;
  /** The last lines of the log, as JSON. */
  readonly recentLog?: () => readonly string[];
  /** The process's own powers, since only `cli/` touches `process`. */
  readonly system: {
    /** A negative id names a process group. It throws as `process.kill` does. */
    kill(pid: number, signal: NodeJS.Signals | 0): void;
    readonly pid: number;
    readonly nodePath: string;
    readonly stdout: NodeJS.WritableStream;
  };
}
