import { basename } from "node:path";
import PQueue from "p-queue";
import type { CheckSchema } from "../../integration/options.js";
import type { Problem } from "../../integration/problem.js";
import { sleep, systemClock } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { type PlainLogger, silentLogger } from "../../runtime/logger.js";
import { childController } from "../../runtime/loops.js";
import { checkOptionNames } from "../../runtime/option-names.js";
import { watchPaths } from "../../runtime/watch.js";
import type { CustomCheck } from "../catalog.js";
import { CheckProcess, type Launcher } from "./check-process.js";
import { type FoundModule, findModules } from "./find-modules.js";

export interface ChecksFolderOptions {
  readonly folder: string;
  readonly launcher: Launcher;
  /** The names of built-in checks. */
  readonly reserved?: readonly string[];
  /** Which modules to load for their schemas. Default all. */
  readonly describes?: (name: string) => boolean;
  /** How long a module may take to load. Default 10,000. */
  readonly loadTimeoutMs?: number;
  readonly logger?: PlainLogger;
}

interface LoadedModule {
  readonly stamp: string;
  readonly check: CustomCheck;
  /** Some version of the module has loaded. */
  readonly works: boolean;
  readonly problem?: Problem;
}

/** The modules of a `checks.d` folder. Their code never runs in this process, not even to read a schema. */
export class ChecksFolder {
  /** @internal */
  checks: ReadonlyMap<string, CustomCheck> = new Map();
  problems: readonly Problem[] = [];
  readonly #options: ChecksFolderOptions;
  #loaded = new Map<string, LoadedModule>();

  constructor(options: ChecksFolderOptions) {
    checkOptionNames("ChecksFolder", options, [
      "folder",
      "launcher",
      "reserved",
      "describes",
      "loadTimeoutMs",
      "logger",
    ]);
    this.#options = options;
  }

  /**
   * Reads the folder, and loads the modules that have changed. A folder that does not exist holds none.
   * A module that `signal` interrupts can be run, and its schema comes with the next load.
   */
  async load(signal?: AbortSignal): Promise<void> {
    const { folder, reserved = [] } = this.#options;
    let found: Awaited<ReturnType<typeof findModules>>;
    try {
      found = await findModules(folder, reserved);
    } catch (error) {
      const message = `Cannot read the folder of custom checks: ${messageOf(error)}. Check its path and permissions.`;
      this.problems = [{ severity: "error", source: `file:${folder}`, message }];
      return;
    }
    const queue = new PQueue({ concurrency: 8 });
    const loaded = await queue.addAll(
      found.modules.map((module) => async () => [module.name, await this.#loadModule(module, signal)] as const),
    );
    this.#loaded = new Map(loaded);
    this.checks = new Map(loaded.map(([name, { check }]) => [name, check]));
    this.problems = [...found.problems, ...loaded.flatMap(([, { problem }]) => problem ?? [])];
  }

  /** Follows the folder, and calls `onChange` when a check is new, edited or gone. */
  async run(signal: AbortSignal, onChange?: () => void): Promise<void> {
    const reload = async (isReread: boolean): Promise<void> => {
      // A module may have failed for a cause outside the folder, such as a package that was missing.
      for (const [name, known] of this.#loaded)
        if (isReread && known.problem) this.#loaded.set(name, { ...known, stamp: "" });
      const before = this.checks;
      await this.load(signal);
      if (before.size !== this.checks.size || [...before].some(([name, check]) => this.checks.get(name) !== check))
        onChange?.();
    };
    await watchPaths([this.#options.folder], reload, signal);
  }

  async #loadModule({ name, path, stamp }: FoundModule, signal: AbortSignal | undefined): Promise<LoadedModule> {
    const { launcher, describes, logger = silentLogger } = this.#options;
    const before = this.#loaded.get(name);
    if (before?.stamp === stamp) return before;
    try {
      const schema = describes?.(name) === false ? undefined : await this.#schemaOf(path, signal);
      if (before?.stamp) logger.info({ check: name }, `Loaded the new version of ${path}`);
      return { stamp, check: { path, schema, launcher }, works: true };
    } catch (error) {
      if (signal?.aborted) return before ?? { stamp: "", check: { path, schema: undefined, launcher }, works: false };
      const works = before?.works ?? false;
      const message =
        messageOf(error) + (works ? " Instances that are running keep the last version that loaded." : "");
      if (before) logger.warn({ check: name }, message);
      // A module that never loaded still counts, so that its instances go to a runner and report why they fail.
      const check = before?.works ? before.check : { path, schema: undefined, launcher };
      return { stamp, check, works, problem: { severity: "error", source: `file:${path}`, message } };
    }
  }

  async #schemaOf(modulePath: string, signal: AbortSignal | undefined): Promise<CheckSchema | undefined> {
    const { launcher, loadTimeoutMs = 10_000 } = this.#options;
    signal?.throwIfAborted();
    let loaded: { readonly schema: CheckSchema | undefined } | undefined;
    const process = CheckProcess.start({
      modulePath,
      launcher,
      clock: systemClock,
      log: () => {},
      onStall: () => {},
      onMessage(message) {
        if (message.type !== "loaded") return;
        loaded = message;
        process.kill();
      },
    });
    const stopWaiting = childController(signal ?? new AbortController().signal);
    const exit = await Promise.race([process.ended, sleep(loadTimeoutMs, stopWaiting.signal)]);
    stopWaiting.abort();
    process.kill();
    await process.ended;
    if (loaded) return loaded.schema;
    const slow = `${basename(modulePath)} did not load within ${loadTimeoutMs / 1000} s. Move slow work into check().`;
    throw new Error(exit ? exit.failure.error : slow);
  }
}
