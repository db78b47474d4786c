import type { Value } from "./value.js";

export type OptionType = "string" | "number" | "integer" | "boolean" | "list" | "map";

/** One option of a check. It is plain data, so it can cross to a worker thread or to the status page. */
export interface OptionSpec {
  /** A boolean also takes Datadog's spellings (`"yes"`, `1`), a number its digits as text, and a string a number. */
  readonly type: OptionType | readonly OptionType[];
  readonly description: string;
  readonly required?: boolean;
  readonly default?: Value;
  readonly example?: Value;
  /** Text matches in any letter case. */
  readonly oneOf?: readonly Value[];
  readonly min?: number;
  readonly max?: number;
  /** Older names of this option. The present one wins. */
  readonly aliases?: readonly string[];
  /**
   * An annotation may not set a `file` or `command` option. A `regex` (or each in a list) must compile.
   * A `secret` is masked.
   */
  readonly role?: "file" | "command" | "regex" | "secret";
  /** Datadog has this, and Muster cannot run the check without it: any value but the default, or only the values listed. */
  readonly unsupported?: true | readonly Value[];
  /** Datadog has this, and Muster runs the check without it: any value but the default draws a warning. */
  readonly ignored?: boolean;
}

export type OptionSpecs = Readonly<Record<string, OptionSpec>>;

/** The options of a check, beside the ones that every check takes. */
export interface CheckSchema {
  readonly description: string;
  readonly instance: OptionSpecs;
  readonly initConfig?: OptionSpecs;
  /** At least one option of each list must be set. */
  readonly requireOneOf?: readonly (readonly string[])[];
}

/**
 * Why a check cannot give Datadog's result for an instance. With `unknown` it still runs, without that option or
 * with a result that may differ. With `unsupported` it needs Datadog's own integration, and with `invalid` it is a mistake.
 */
export interface OptionFault {
  readonly kind: "invalid" | "unsupported" | "unknown";
  readonly message: string;
}
