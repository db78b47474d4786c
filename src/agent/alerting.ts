import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { Alerting, type AlertingOptions } from "../alerting/alerting.js";
import { readNamedPeriods, withPeriods } from "../alerting/named-periods.js";
import { readReactions } from "../alerting/reactions/spec.js";
import { within } from "../alerting/read.js";
import { routingProblems } from "../alerting/routing/routing-problems.js";
import { AlertTags } from "../alerting/routing/tags.js";
import type { SilenceRules } from "../alerting/scan/silence.js";
import type { AlertSetup } from "../alerting/setup-problems.js";
import type { Problem } from "../integration/problem.js";
import { isMapping } from "../integration/value.js";
import { ObjectTags } from "../kubernetes/object-tags.js";
import type { AgentContext } from "./context.js";
import { globalTags } from "./dispatch.js";
import { labelTagProblems } from "./label-tags.js";

type AlertingParts = Pick<
  AlertingOptions,
  "view" | "records" | "secrets" | "clock" | "mayBeUnread" | "services" | "sink"
> &
  Omit<SilenceRules, "thresholdMs"> & {
    /** Where this replica serves the status page. */
    readonly ownUrl: string;
    readonly objectTags?: ObjectTags;
    readonly hosts?: AlertingOptions["hosts"];
    /** Whether checks may come from Kubernetes objects. */
    readonly hasTenants?: boolean;
  };

export function reactionsFolderOf(settings: AgentContext["settings"]): string {
  return settings.reactions_path || resolve(settings.confd_path || "conf.d", "..", "reactions.d");
}

/** `objectTags` are those that discovery keeps up to date. */
export function alertSetupOf(settings: AgentContext["settings"], objectTags = new ObjectTags(new Map())): AlertSetup {
  const hasModule = (type: string): boolean =>
    ["mjs", "js", "cjs"].some((ending) => existsSync(join(reactionsFolderOf(settings), `${type}.${ending}`)));
  const periods = readNamedPeriods(settings.periods);
  const reactions = settings.reactions.map((item) => (isMapping(item) ? withPeriods(item, periods) : item));
  return {
    reactions: within("The setting reactions", () => readReactions(reactions, hasModule)),
    eventHandlers: {
      commands: new Map(Object.entries(settings.event_handlers)),
      timeoutMs: settings.event_handler_timeout,
    },
    tags: new AlertTags([...globalTags(settings), ...settings["cluster_checks.extra_tags"]], objectTags),
    hasPassiveKey: settings["passive_checks.key"].trim() !== "",
    tenantRemindMs: settings["annotations.min_notification_interval"],
  };
}

/** The mistakes in the settings that decide which team hears of a check. */
export function teamProblems(settings: AgentContext["settings"], setup: AlertSetup, hasTenants: boolean): Problem[] {
  return [...labelTagProblems(settings), ...routingProblems(setup.reactions, setup.tags, hasTenants)];
}

export function createAlerting(context: AgentContext, parts: AlertingParts): Alerting {
  return new Alerting(alertingOptions(context, parts));
}

export function alertingOptions(
  { settings, env, log, system }: AgentContext,
  {
    runsAnywhere,
    needOf,
    runTimeoutMs,
    objectTags,
    hosts = { get: () => undefined, all: () => [] },
    hasTenants = false,
    ownUrl,
    ...parts
  }: AlertingParts,
): AlertingOptions {
  const setup = alertSetupOf(settings, objectTags);
  return {
    ...parts,
    ...setup,
    hosts,
    settingProblems: () => teamProblems(settings, setup, hasTenants),
    silence: {
      thresholdMs: settings["cluster_checks.unscheduled_check_threshold"],
      runTimeoutMs,
      runsAnywhere,
      needOf,
    },
    pageUrl: settings.external_url || ownUrl,
    modulesPath: reactionsFolderOf(settings),
    passiveKey: settings["passive_checks.key"].trim(),
    env,
    kill: system.kill,
    log,
  };
}
