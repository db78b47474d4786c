import type { Check } from "../integration/check.js";
import type { CheckSchema, OptionFault, OptionSpecs } from "../integration/options.js";
import type { Problem } from "../integration/problem.js";
import { type OptionValidator, optionValidator } from "../integration/validate-options.js";
import type { Mapping, Value } from "../integration/value.js";
import { checkOptionNames } from "../runtime/option-names.js";
import type { CheckClass } from "./agent-check.js";
import { asksForPython, commonFaults, commonInitOptions, commonOptions } from "./common-options.js";
import type { Launcher } from "./isolation/check-process.js";
import type { ChecksFolder } from "./isolation/custom-checks.js";

/** A trusted check, which runs in the runner's own process. */
export interface BuiltinCheck {
  readonly schema: CheckSchema;
  /** Called once, when the check first runs, so that validation loads none of its code. */
  load(): Promise<CheckClass>;
  /**
   * Finds the faults that a schema cannot express. It is called only if the schema is met. Any option may be an
   * `ENC[...]` handle.
   */
  faults?(instance: Mapping, initConfig: Value): readonly OptionFault[];
}

export type InProcessCheck = Described & Pick<BuiltinCheck, "load">;

/** A module in `checks.d`, which runs in another process. An edit gives a new object. */
export interface CustomCheck {
  readonly path: string;
  readonly schema: CheckSchema | undefined;
  readonly launcher: Launcher;
}

/** @internal What decides how an instance runs. */
export type Instance = Pick<Check, "name" | "instance" | "initConfig" | "tenant" | "allowsPython">;

/** @internal The checks that run in Python. Their classes here only pass each run on to a worker. */
export interface PythonCatalog {
  readonly checks: ReadonlyMap<string, InProcessCheck>;
  readonly problems: readonly Problem[];
  /** How to get a check that is missing. */
  readonly advice: string;
  /** Why this instance may not run in Python, with the fix. Empty when it may. */
  refusal(check: Instance): string;
  /** The faults that each instance's integration finds in it. */
  validate(checks: readonly Check[]): Promise<OptionFault[][]>;
  run(signal: AbortSignal, onChange: () => void): Promise<void>;
  /** Ends the workers. `run` does so too. */
  stop(): Promise<void>;
}

export interface CatalogOptions {
  /** Checks that run in this process, by name. */
  readonly builtins: Readonly<Record<string, BuiltinCheck | CheckClass>>;
  readonly custom?: ChecksFolder;
  /** @internal */
  readonly python?: PythonCatalog | undefined;
  /** @internal Checks that are validated, but that no runner runs. */
  readonly declared?: Readonly<Record<string, Described>>;
  /** Further instance options that every check takes. */
  readonly extraOptions?: OptionSpecs;
  readonly extraFaults?: (instance: Mapping) => readonly OptionFault[];
}

type Described = Partial<Pick<BuiltinCheck, "schema" | "faults">>;

/** The checks that exist, and what options they take. */
export class CheckCatalog {
  /** The instance options that every check takes, beside those of its schema. */
  readonly commonOptions: OptionSpecs;
  /** @internal */
  readonly python: PythonCatalog | undefined;
  readonly #builtins: ReadonlyMap<string, InProcessCheck>;
  readonly #declared: ReadonlyMap<string, Described>;
  readonly #custom: ChecksFolder | undefined;
  readonly #extraFaults: CatalogOptions["extraFaults"];
  readonly #listeners: (() => void)[] = [];
  readonly #validators = new WeakMap<Described, OptionValidator>();
  readonly #pythonValidator: OptionValidator;
  /** Whether a built-in check gives Datadog's result for an instance. It is asked before each run. */
  readonly #exact = new WeakMap<Mapping, boolean>();

  constructor(options: CatalogOptions) {
    checkOptionNames("CheckCatalog", options, [
      "builtins",
      "custom",
      "python",
      "declared",
      "extraOptions",
      "extraFaults",
    ]);
    const { builtins, custom, declared = {}, extraOptions, extraFaults } = options;
    this.commonOptions = { ...commonOptions, ...extraOptions };
    this.#builtins = new Map(Object.entries(builtins).map(([name, check]) => [name, inProcess(check)]));
    this.#declared = new Map(Object.entries(declared));
    this.#custom = custom;
    this.python = options.python;
    const { min_collection_interval, run_timeout } = commonOptions;
    this.#pythonValidator = optionValidator(
      { instance: { min_collection_interval, run_timeout, ...extraOptions } },
      true,
    );
    this.#extraFaults = extraFaults;
  }

  /** The built-in and JavaScript checks, sorted. It changes as `checks.d` does. */
  names(): string[] {
    return [...new Set([...this.#builtins.keys(), ...(this.#custom?.checks.keys() ?? [])])].sort();
  }

  /** Whether the name is known, even if nothing runs it. */
  has(name: string): boolean {
    return this.#described(name) !== undefined || this.python?.checks.has(name) === true;
  }

  /** @internal What runs this instance: a built-in check if it gives Datadog's result, else Python if that may. */
  choose(check: Instance): InProcessCheck | CustomCheck | undefined {
    return this.runsInPython(check) ? this.python?.checks.get(check.name) : this.find(check.name);
  }

  /** @internal */
  runsInPython(check: Instance): boolean {
    const { name, instance, initConfig } = check;
    if (!this.python?.checks.has(name) || this.python.refusal(check) !== "") return false;
    if (!this.#builtins.has(name)) return this.find(name) === undefined || asksForPython(instance, initConfig);
    const isExact = this.#exact.get(instance) ?? this.validate(name, instance, initConfig).length === 0;
    this.#exact.set(instance, isExact);
    return !isExact;
  }

  /** @internal The faults of an instance, for the check that `choose` gives. Python judges most options itself. */
  faultsOf(check: Instance): OptionFault[] {
    const { name, instance, initConfig } = check;
    if (!this.runsInPython(check)) return this.validate(name, instance, initConfig);
    const faults: OptionFault[] = [];
    this.#pythonValidator(instance, null, faults);
    return faults.length > 0 ? faults : [...(this.#extraFaults?.(instance) ?? [])];
  }

  /** @internal The built-in or JavaScript check of this name. */
  find(name: string): InProcessCheck | CustomCheck | undefined {
    return this.#builtins.get(name) ?? this.#custom?.checks.get(name);
  }

  schema(name: string): CheckSchema | undefined {
    return this.#described(name)?.schema;
  }

  /** An unknown check has no faults, since a stock Agent may have it. */
  validate(name: string, instance: Mapping, initConfig: Value): OptionFault[] {
    const faults: OptionFault[] = [];
    const described = this.#described(name);
    if (described === undefined) return faults;
    this.#validator(described)(instance, initConfig, faults);
    if (faults.some((fault) => fault.kind === "invalid")) return faults;
    commonFaults(instance, initConfig, faults);
    return faults.concat(described.faults?.(instance, initConfig) ?? [], this.#extraFaults?.(instance) ?? []);
  }

  /** What is wrong in `checks.d`. */
  problems(): readonly Problem[] {
    return [...(this.#custom?.problems ?? []), ...(this.python?.problems ?? [])];
  }

  /** Picks up new, edited and removed modules of `checks.d`. */
  async run(signal: AbortSignal): Promise<void> {
    const onChange = (): void => {
      for (const listener of this.#listeners) listener();
    };
    await Promise.all([this.#custom?.run(signal, onChange), this.python?.run(signal, onChange)]);
  }

  /** Calls `listener` whenever `run` has found a check new, edited or gone. */
  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  #described(name: string): Described | undefined {
    return this.find(name) ?? this.#declared.get(name);
  }

  #validator(described: Described): OptionValidator {
    let validator = this.#validators.get(described);
    if (validator === undefined) {
      const { schema } = described;
      const instance = { ...this.commonOptions, ...schema?.instance };
      const initConfig = { ...commonInitOptions, ...schema?.initConfig };
      validator = optionValidator({ ...schema, instance, initConfig }, schema === undefined);
      this.#validators.set(described, validator);
    }
    return validator;
  }
}

/** @internal */
export function inProcess(check: BuiltinCheck | CheckClass): InProcessCheck {
  return typeof check === "function" ? { schema: check.schema, load: async () => check } : check;
}
