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
  readonly oneOf?: readonly Value[];
  readonly min?: number;
  readonly max?: number;
  /** Older names of this option. The present one wins. */
  readonly aliases?: readonly string[];
  /** An annotation may not set a `file` or `command` option. A `regex` must compile. A `secret` is masked. */
  readonly role?: "file" | "command" | "regex" | "secret";
  /** Datadog has this and Muster does not: the whole option, or only the values listed. */
  readonly unsupported?: true | readonly Value[];
}

/** The options of a check, beside the ones that every check takes. */
export interface CheckSchema {
  readonly description: string;
  readonly instance: Readonly<Record<string, OptionSpec>>;
  readonly initConfig?: Readonly<Record<string, OptionSpec>>;
  /** At least one option of each list must be set. */
  readonly requireOneOf?: readonly (readonly string[])[];
}

/** `invalid` cannot run anywhere, `unsupported` can on a stock Agent, and `unknown` runs without that option. */
export interface OptionFault {
  readonly kind: "invalid" | "unsupported" | "unknown";
  readonly message: string;
}
