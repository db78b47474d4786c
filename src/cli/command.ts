import type { AgentContext } from "../agent/context.js";
import type { SettingSources } from "../agent/settings/load.js";
import type { SettingKey } from "../agent/settings/table.js";
import { UserError } from "../runtime/errors.js";
import type { Route } from "../transport/route.js";

export class WrongToken extends UserError {}

/** The parsed flags, by commander's camel-case names. */
export type Flags = Readonly<Record<string, string | string[] | boolean | undefined>>;

/** Calls an admin route of the cluster agent and parses its JSON. Any failure is a one-line `UserError`. */
export type AdminCall = <T>(method: Route["method"], path: string, body?: unknown) => Promise<T>;

export interface Invocation {
  readonly args: readonly string[];
  readonly flags: Flags;
  /** Aborts on SIGTERM or SIGINT, and when the terminal closes. */
  readonly signal: AbortSignal;
  /** Writes to standard output, with a newline. Control characters other than newline and tab are escaped. */
  print(text: string): void;
  /** Loads the settings and the logger. Status commands do without, to start quickly. */
  context(): Promise<AgentContext>;
  /** Where the settings would come from if the command started now. */
  settingSources(): SettingSources;
  readonly admin: AdminCall;
  stateDir(): Promise<string>;
}

/** Resolves to the exit code, or to nothing for 0. A thrown `UserError` is printed as one line, with exit code 1. */
export type CommandAction = (invocation: Invocation) => Promise<number | undefined>;

export interface CommandOption {
  readonly flags: string;
  readonly summary: string;
  /** The setting that this flag overrides. */
  readonly setting?: SettingKey;
  readonly repeatable?: boolean;
}

/** A command's declaration. It imports nothing heavy: the action is loaded only when it runs. */
export interface CommandSpec {
  readonly summary: string;
  /** Beside `--state-dir` and `--config`, which every command takes. */
  readonly options: readonly CommandOption[];
  /** The exit code for a command line that cannot be parsed. Default 1. */
  readonly misuseExitCode?: (argv: readonly string[]) => number;
  /** A command that only groups subcommands has none, and shows its help. */
  readonly load?: () => Promise<CommandAction>;
}
