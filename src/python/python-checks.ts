import { readdir } from "node:fs/promises";
import { join } from "node:path";
import PQueue from "p-queue";
import type { InProcessCheck, PythonCatalog } from "../collector/catalog.js";
import { checkLog } from "../collector/check-log.js";
import { isCheckName } from "../collector/isolation/find-modules.js";
import { plainSecretsOf, ReportMasker } from "../collector/masking.js";
import { type Check, checkId } from "../integration/check.js";
import type { OptionFault } from "../integration/options.js";
import type { Problem } from "../integration/problem.js";
import { isMapping } from "../integration/value.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { watchPaths } from "../runtime/watch.js";
import { pythonRefusal } from "./policy.js";
import { WorkerPool } from "./pool.js";
import type { CustomModule, WorkerSettings } from "./protocol.js";
import { newInstanceId, pythonCheckClass } from "./python-check.js";
import { type Interpreter, type Scan, type ScannedModule, scan } from "./scan.js";

interface PythonOptions extends Omit<WorkerSettings, "isShared"> {
  readonly interpreter: Interpreter;
  /** Whether the user named the interpreter. If not, it is no problem that it is missing. */
  readonly isChosen: boolean;
  readonly sharedWorkers: number;
  readonly allowedForTenants: readonly string[];
  /** Whether a built-in check or a JavaScript module has this name. */
  isTaken(name: string): boolean;
  readonly log: Logger;
}

interface Definition extends InProcessCheck {
  readonly module: CustomModule | undefined;
}

const install = 'pip install "datadog-checks-base[deps]"';
const validationTimeoutMs = 30_000;

/** The checks that one interpreter can run: its installed integrations, and the Python files in checks.d. */
export class PythonChecks implements PythonCatalog {
  checks: ReadonlyMap<string, Definition> = new Map();
  problems: readonly Problem[] = [];
  readonly #options: PythonOptions;
  readonly #pool: WorkerPool;
  /** Why no check can run, with the fix. Empty when the interpreter works. */
  #unusable = "";

  constructor(options: PythonOptions) {
    const { interpreter, folder, memoryLimitBytes, agentConfig, sharedWorkers, log } = options;
    const settings = { folder, memoryLimitBytes, agentConfig };
    this.#options = options;
    this.#pool = new WorkerPool({ interpreter, settings, sharedWorkers, log });
  }

  refusal(check: Parameters<PythonCatalog["refusal"]>[0]): string {
    return pythonRefusal(check, check.allowsPython ? [check.name] : this.#options.allowedForTenants);
  }

  get advice(): string {
    return this.#unusable || `Add it to checks.d, or install its integration for ${this.#options.interpreter.command}.`;
  }

  /** Asks the interpreter again. If it fails to answer, the checks that were found before stay. */
  async load(signal?: AbortSignal): Promise<void> {
    const { interpreter, folder } = this.#options;
    const fix = `Name one with the setting python.command, after: ${install}`;
    try {
      const found = await scan(interpreter, folder, signal);
      this.#unusable = found.hasBase
        ? ""
        : `A Python check needs datadog-checks-base, which ${interpreter.command} lacks. Name another Python with the setting python.command, or run: ${interpreter.command} -m ${install}`;
      if (found.hasBase) return this.#adopt(found);
    } catch (error) {
      if (signal?.aborted) return;
      this.#unusable = `${messageOf(error)} A Python check needs a Python with datadog-checks-base. ${fix}`;
    }
    this.problems = await this.#problemsWithoutPython();
  }

  /** An integration that is installed later is found at SIGHUP, or at the next change in the folder. */
  async run(signal: AbortSignal, onChange: () => void): Promise<void> {
    const { folder } = this.#options;
    const reload = async (isReread: boolean): Promise<void> => {
      const before = this.checks;
      if (!isReread && before.size === 0 && (await pythonFilesIn(folder)).length + this.problems.length === 0) return;
      await this.load(signal);
      const isSame =
        before.size === this.checks.size && [...before].every(([name, old]) => this.checks.get(name) === old);
      if (!isSame) onChange();
    };
    await watchPaths([folder], reload, signal);
    await this.stop();
  }

  stop(): Promise<void> {
    return this.#pool.stop();
  }

  /** Holds each instance against its integration's own config models, and runs none. */
  validate(checks: readonly Check[]): Promise<OptionFault[][]> {
    return new PQueue({ concurrency: 8 }).addAll(checks.map((check) => () => this.#faultsOf(check)));
  }

  async #faultsOf(check: Check): Promise<OptionFault[]> {
    const { name, instance, provider } = check;
    const initConfig = isMapping(check.initConfig) ? check.initConfig : {};
    const spec = {
      name,
      instance,
      initConfig,
      provider,
      checkId: checkId(check),
      module: this.checks.get(name)?.module,
    };
    const plain = plainSecretsOf(check, []);
    const mask = new ReportMasker([], { resolved: [], plain, written: check, runnerTags: [] }).text;
    const pooled = { id: newInstanceId(), spec, log: checkLog(() => {}), mask, readCache: () => "" };
    try {
      const { error, stack, warnings } = await this.#pool.run(
        pooled,
        "validate",
        AbortSignal.timeout(validationTimeoutMs),
      );
      const faults = warnings.map((text): OptionFault => ({ kind: "unknown", message: mask(text) }));
      return error === null ? faults : [{ kind: "invalid", message: mask(withLine(error, stack)) }, ...faults];
    } catch (error) {
      return [{ kind: "invalid", message: messageOf(error) }];
    } finally {
      await this.#pool.close(pooled);
    }
  }

  /** A definition stays the same object until its code changes, since a new one restarts its instances. */
  #adopt({ integrations, modules }: Scan): void {
    const checks = new Map<string, Definition>();
    const problems: Problem[] = [];
    for (const name of integrations) {
      const known = this.checks.get(name);
      checks.set(name, known !== undefined && known.module === undefined ? known : this.#define(undefined));
    }
    for (const module of modules) {
      const { name, path, versions, faults, isSound } = module;
      const known = this.checks.get(name);
      const effect = known === undefined ? "" : " Instances that are running keep the last version that loaded.";
      for (const { path: file, message } of faults) {
        problems.push({ severity: "error", source: `file:${file}`, message: message + effect });
      }
      if (!isCheck(module)) continue;
      if (checks.has(name) || this.#options.isTaken(name)) {
        const message = `Another check is named "${name}", so this module does not run as one. Rename it.`;
        problems.push({ severity: "warning", source: `file:${path}`, message });
      } else if (known?.module !== undefined && (!isSound || known.module.versions[name] === versions[name])) {
        checks.set(name, known);
      } else checks.set(name, this.#define({ path, versions }));
    }
    this.checks = checks;
    this.problems = problems;
  }

  #define(module: CustomModule | undefined): Definition {
    return { module, load: async () => pythonCheckClass(this.#pool, module) };
  }

  async #problemsWithoutPython(): Promise<Problem[]> {
    const { isChosen, folder } = this.#options;
    if (isChosen) return [{ severity: "error", source: "setting:python.command", message: this.#unusable }];
    const message = `Only a Datadog Agent can run it. ${this.#unusable}`;
    return (await pythonFilesIn(folder)).map((path) => ({ severity: "warning", source: `file:${path}`, message }));
  }
}

/** Adds the innermost place of a traceback. */
function withLine(error: string, stack: string | null): string {
  const [, file, line] = [...(stack ?? "").matchAll(/^ {2}File "(.*)", line (\d+)/gm)].at(-1) ?? [];
  return file === undefined ? error : `${error} (${file}, line ${line})`;
}

/** Any other module can only be a helper, or a check's test. */
function isCheck({ name, isImportable }: ScannedModule): boolean {
  return isImportable && isCheckName(name) && !/^(test_|conftest$|tests$)/.test(name);
}

async function pythonFilesIn(folder: string): Promise<string[]> {
  const list = (path: string): Promise<string[]> => readdir(path).catch(() => []);
  const paths: string[] = [];
  for (const name of await list(folder)) {
    const path = join(folder, name);
    if (name.endsWith(".py") || (await list(path)).includes("__init__.py")) paths.push(path);
  }
  return paths;
}
