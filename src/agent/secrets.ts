import { type Leader, leaderSource, type SecretsView, secretRoutes } from "../api/routes/secrets.js";
import type { StockSecrets } from "../clusterchecks/view.js";
import type { SecretAccess } from "../collector/host.js";
import type { Problem } from "../integration/problem.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import { type MetricSource, single } from "../runtime/telemetry.js";
import { fileSource, kubeSecretSource, type ReadKubeSecret } from "../secrets/builtin.js";
import { CommandSource } from "../secrets/command.js";
import { Masker } from "../secrets/masker.js";
import { RunnerSecrets } from "../secrets/runner-secrets.js";
import { settingsProvider } from "../secrets/setting.js";
import type { SecretSource } from "../secrets/source.js";
import { StockAgentSecrets } from "../secrets/stock-secrets.js";
import { SecretStore } from "../secrets/store.js";
import type { Route } from "../transport/route.js";
import type { AgentContext } from "./context.js";

export interface Secrets {
  readonly access: SecretAccess;
  readonly stock: StockSecrets;
  readonly metrics: MetricSource;
  routes(view: SecretsView): Route[];
  problems(): Problem[];
  run(signal: AbortSignal): Promise<void>;
}

interface SecretsOptions {
  readonly readKubeSecret?: ReadKubeSecret;
  /** On a runner: whom to ask for what it cannot resolve itself. */
  readonly leader?: Leader;
  readonly clock?: Clock;
}

export function createSecrets(context: AgentContext, options: SecretsOptions = {}): Secrets {
  const { settings, log: logger } = context;
  const { clock = systemClock } = options;
  const inSettings = new Masker();
  const store = new SecretStore({ sources: sourcesOf(context, options, clock), logger, clock });
  const enabled = !settings.secret_backend_skip_checks;
  const stock = new StockAgentSecrets(store, !enabled ? "none" : settings.secret_backend_command ? "all" : "builtin");
  const local = new RunnerSecrets(store);
  const problems = (): Problem[] => [...store.problems(), ...stock.problems()];
  return {
    access: {
      async reveal(check) {
        const revealed = await local.reveal(check);
        if (check.provider === settingsProvider) for (const value of revealed.values) inSettings.add(value);
        return revealed;
      },
      reread: (check) => local.reread(check),
      release: (check) => local.release(check),
      mask: (text) => inSettings.mask(text),
      keys: settings["scrubber.additional_keys"],
    },
    stock,
    metrics: () => [
      single(
        "gauge",
        "muster_secret_problems",
        problems().length,
        "Uses of secret handles that cannot be resolved or refreshed.",
      ),
    ],
    routes: (view) => secretRoutes({ store, view, enabled, clock }),
    problems,
    run: (signal) => store.run(signal),
  };
}

/** In the order in which they are asked. */
function sourcesOf(context: AgentContext, { readKubeSecret, leader }: SecretsOptions, clock: Clock): SecretSource[] {
  const { settings, env, system, log: logger } = context;
  const shared = {
    refreshMs: settings.secret_refresh_interval,
    removeTrailingLineBreak: settings.secret_backend_remove_trailing_line_break,
  };
  const sources = [fileSource(shared), kubeSecretSource(readKubeSecret, shared)];
  if (settings.secret_backend_command !== "") {
    sources.push(
      new CommandSource({
        ...shared,
        command: settings.secret_backend_command,
        args: settings.secret_backend_arguments,
        timeoutMs: settings.secret_backend_timeout,
        maxOutputBytes: settings.secret_backend_output_max_size,
        allowGroupExec: settings.secret_backend_command_allow_group_exec_perm,
        env,
        kill: system.kill,
        logger,
      }),
    );
  }
  // The leader answers from its cache, so asking often costs its backend nothing.
  if (leader) sources.push(leaderSource(leader, Math.min(shared.refreshMs, 10_000), clock));
  return sources;
}
