import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { Alerting, type AlertingOptions } from "../alerting/alerting.js";
import { readReactions } from "../alerting/reactions/spec.js";
import { within } from "../alerting/read.js";
import type { AlertSetup } from "../alerting/setup-problems.js";
import type { SilenceRules } from "../alerting/silence.js";
import { AlertTags } from "../alerting/tags.js";
import type { AgentContext } from "./context.js";
import { globalTags } from "./dispatch.js";

type AlertingParts = Pick<
  AlertingOptions,
  "view" | "records" | "secrets" | "clock" | "mayBeUnread" | "services" | "sink"
> &
  Omit<SilenceRules, "thresholdMs"> & {
    /** Where this replica serves the status page. */
    readonly ownUrl?: string;
  };

export function reactionsFolderOf(settings: AgentContext["settings"]): string {
  return settings.reactions_path || resolve(settings.confd_path || "conf.d", "..", "reactions.d");
}

export function alertSetupOf(settings: AgentContext["settings"]): AlertSetup {
  const hasModule = (type: string): boolean =>
    ["mjs", "js", "cjs"].some((ending) => existsSync(join(reactionsFolderOf(settings), `${type}.${ending}`)));
  return {
    reactions: within("The setting reactions", () => readReactions(settings.reactions, hasModule)),
    hasPassiveKey: settings["passive_checks.key"].trim() !== "",
    tenantRemindMs: settings["annotations.min_notification_interval"],
  };
}

export function createAlerting(
  { settings, env, log, system }: AgentContext,
  { runsAnywhere, needOf, runTimeoutMs, ownUrl = "https://localhost:5005", ...parts }: AlertingParts,
): Alerting {
  return new Alerting({
    ...parts,
    ...alertSetupOf(settings),
    silence: {
      thresholdMs: settings["cluster_checks.unscheduled_check_threshold"],
      runTimeoutMs,
      runsAnywhere,
      needOf,
    },
    tags: new AlertTags(globalTags(settings)),
    pageUrl: settings.external_url || ownUrl,
    modulesPath: reactionsFolderOf(settings),
    passiveKey: settings["passive_checks.key"].trim(),
    env,
    kill: system.kill,
    log,
  });
}
