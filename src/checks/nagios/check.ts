import { basename } from "node:path";
import { AgentCheck } from "../../collector/agent-check.js";
import type { Mapping } from "../../integration/value.js";
import { argumentMacro, expandMacros } from "../../nagios/macros.js";
import { type PluginHost, runPlugin } from "../../nagios/plugin.js";
import { optionsOf, textsIn } from "../options.js";
import { schema } from "./schema.js";
import { submitResult } from "./submit.js";

export class NagiosCheck extends AgentCheck {
  readonly #host: PluginHost;
  readonly #options = optionsOf(schema, this);

  constructor(host: PluginHost) {
    super();
    this.#host = host;
  }

  async check(_instance: Mapping, signal: AbortSignal): Promise<void> {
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
