import { basename } from "node:path";
import { AgentCheck, nextCheck } from "../../collector/agent-check.js";
import type { Mapping } from "../../integration/value.js";
import { argumentMacro, expandMacros } from "../../nagios/macros.js";
import { type PluginHost, runPlugin } from "../../nagios/plugin.js";
import { UserError } from "../../runtime/errors.js";
import { optionsOf, textsIn } from "../options.js";
import { defaultPluginFolders, schema } from "./schema.js";
import { submitResult } from "./submit.js";

export interface PluginOptions {
  /** The only folders from which plugins run. By default those of the usual Linux packages. */
  readonly folders?: readonly string[];
  /** The plugins' whole environment. Empty by default. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** Whether a config with a `tenant`, such as an annotation's, may run a plugin. Default false. */
  readonly allowTenants?: boolean;
  /** @internal */
  readonly cacheManager?: PluginHost["cacheManager"];
}

export class NagiosCheck extends AgentCheck {
  readonly #host: PluginHost;
  readonly #isAllowed: boolean;
  readonly #options = optionsOf(schema, this);

  constructor(options: PluginOptions) {
    super();
    // Taken apart here, since the published types would name the internal option if the signature did.
    const { folders = defaultPluginFolders, env = {}, allowTenants = false, cacheManager } = options;
    const { tenant } = nextCheck();
    this.#host = { folders, env, cacheManager, tenant };
    this.#isAllowed = allowTenants || tenant === "";
  }

  async check(_instance: Mapping, signal: AbortSignal): Promise<void> {
    if (!this.#isAllowed) {
      throw new UserError(
        "A tenant's check may not run a plugin. To allow it, set plugins.allowTenants of builtinChecks.",
      );
    }
    const command = this.#command();
    const result = await runPlugin(this.#host, command, this.#options.timeout * 1000, signal);
    submitResult(this, result, basename(command[0] ?? ""), this.#options);
  }

  /** For a host, discovery has expanded the macros already, and has taken `args` away. */
  #command(): string[] {
    const words = textsIn(this.#options.command, "command");
    if (this.#options.args === undefined) return words;
    const args = textsIn(this.#options.args, "args");
    return words.map((word) => expandMacros(word, { macro: (name) => argumentMacro(name, args) }));
  }
}
