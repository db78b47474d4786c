import { discoverOffline, moduleFaults, pythonFaults } from "../../agent/offline.js";
import { pluginProblems } from "../../agent/plugin-problems.js";
import type { Settings } from "../../agent/settings/table.js";
import { targetsOf } from "../../autodiscovery/selection.js";
import { type Check, checksOf, instanceName } from "../../integration/check.js";
import type { Config } from "../../integration/config.js";
import { toJson } from "../../integration/value.js";
import { groupBy } from "../../runtime/group-by.js";
import type { CommandAction } from "../command.js";
import { formatProblems } from "../format/problems.js";
import { manifestsOnStdin } from "../stdin.js";
import { columns, compare, count, oneLine } from "../terminal.js";

export const validate: CommandAction = async ({ context, flags, print }) => {
  const agent = await context();
  const stdin = await manifestsOnStdin(agent.settings);
  const { configs, unresolved, problems: found, catalog } = await discoverOffline(agent, { stdin });
  const sorted = configs.toSorted((a, b) => compare(a.source + a.serviceId, b.source + b.serviceId) || a.part - b.part);
  const all = sorted.filter((config) => !config.metricsExcluded).flatMap((config) => checksOf(config));
  const checks = [...groupBy(all, ({ digest }) => digest).values()].map(([first]) => first as Check);
  const problems = [
    ...found,
    ...(await moduleFaults(agent)),
    ...(await pythonFaults(catalog, checks)),
    ...(await pluginProblems(agent.settings, checks)),
  ];
  const errors = problems.filter(({ severity }) => severity === "error").length;

  if (flags.json) {
    const rows = checks.map(({ name, source, serviceId, nodeName, initConfig, instance }) => ({
      check: name,
      source,
      service: serviceId,
      node: nodeName,
      init_config: initConfig ?? {},
      instance,
    }));
    const shownProblems = problems.map(({ severity, source, message }) => ({ severity, source, message }));
    print(toJson({ configs: rows, problems: shownProblems }));
  } else {
    const rows = checks.map(({ name, instance, source, serviceId }) => [
      name,
      instanceName(instance),
      source.endsWith(serviceId) ? source : `${source} for ${serviceId}`,
    ]);
    const idle = unresolved.map((template) => idleNote(template, agent.settings));
    const foreign = [...new Set(checks.map(({ name }) => name))].filter((name) => !catalog.has(name));
    const total = `${count(checks.length, "check")}, ${count(errors, "error")}, ${count(problems.length - errors, "warning")}.`;
    const parts = [
      rows.length > 0 ? columns([["Check", "Instance", "Source"], ...rows]) : "",
      idle.map(oneLine).join("\n"),
      foreign.length > 0 ? oneLine(`Not among Muster's checks, so left to Datadog Agents: ${foreign.join(", ")}.`) : "",
      formatProblems(problems),
      total,
    ];
    print(parts.filter((part) => part !== "").join("\n\n"));
  }
  return errors > 0 ? 1 : 0;
};

function idleNote(template: Config, settings: Settings): string {
  const subject = `The ${template.name} template of ${template.source}`;
  const targets = targetsOf(template).join(", ");
  const kind = template.selector?.kind;
  const needsServer =
    (kind === "Consul" && settings["consul.url"] !== "") ||
    (kind === "Target" && Object.keys(settings.http_sd).length > 0);
  return needsServer
    ? `${subject} is for ${targets}. validate asks no server, so see its checks with "muster explain".`
    : `${subject} gives no check for ${targets}.`;
}
