// The routes behind the status page's form that tries a check once on a runner.

import * as v from "valibot";
import type { DispatchView } from "../../clusterchecks/view.js";
import type { CheckCatalog } from "../../collector/catalog.js";
import { verdictOf } from "../../collector/result.js";
import { type Check, checksOf } from "../../integration/check.js";
import { buildConfig, type Config } from "../../integration/config.js";
import type { OptionSpecs } from "../../integration/options.js";
import { isMapping, type Mapping, nestsDeeperThan, toJson } from "../../integration/value.js";
import { toYaml } from "../../integration/yaml-writer.js";
import { UserError } from "../../runtime/errors.js";
import { didYouMean } from "../../runtime/suggest.js";
import { json, parseBody, type Route } from "../../transport/route.js";
import { leaderRoute, viewRoute } from "../route-kinds.js";

/** A plugin's command line that the operator lets others try, with typed parameters. */
export interface NamedCommand {
  readonly description: string;
  readonly parameters: OptionSpecs;
  /** The instance of the `nagios` check. Throws a `UserError` for values that do not fit. */
  instanceFor(values: Mapping): Mapping;
}

interface TrySources {
  readonly catalog: CheckCatalog;
  readonly view: DispatchView;
  /** By the name under which they are tried. */
  readonly commands: () => Promise<ReadonlyMap<string, NamedCommand>>;
  /** The reasons for which an annotation with this check would be refused. A trial has the same limits. */
  readonly refusals: (check: Pick<Check, "name" | "instance" | "initConfig">) => readonly string[];
}

const mapping = v.optional(v.custom<Mapping>(isMapping, "write an object"), {});
const trialBody = v.strictObject(
  {
    check: v.string("name a check"),
    runner: v.optional(v.string("name a runner"), ""),
    instance: mapping,
    init_config: mapping,
  },
  "write an object with check, and optionally runner, instance and init_config",
);

export function tryRoutes(sources: TrySources): Route[] {
  const { catalog, view, commands } = sources;
  return [
    viewRoute("checks", async () => {
      const checks = catalog.names().map((name) => {
        const { description = "", instance, initConfig = {}, requireOneOf = [] } = catalog.schema(name) ?? {};
        const options = Object.entries({ ...instance, tags: catalog.commonOptions.tags });
        const parameters = Object.fromEntries(options.filter(([, spec]) => spec?.unsupported !== true));
        return { name, description, parameters, initConfig, requireOneOf };
      });
      const named = [...(await commands())].map(([name, { description, parameters }]) => ({
        name,
        description,
        parameters,
      }));
      return json({ checks: [...checks, ...named] });
    }),
    leaderRoute("try", "POST", "/muster/v1/try", async (request) => {
      const trial = parseBody(request, trialBody);
      const command = trial.check.startsWith("command:") ? (await commands()).get(trial.check) : undefined;
      const config = command
        ? buildConfig({ name: "nagios", instances: [command.instanceFor(trial.instance)], source: "try" })
        : validatedConfig(trial, sources);
      const runner =
        trial.runner || view.runners().find(({ kind, state }) => kind === "muster" && state === "ready")?.id;
      if (runner === undefined) throw new UserError('No Muster runner is connected. Start one with "muster runner".');
      const report = await view.tryCheck(runner, outsidePython(checksOf(config)[0] as Check, catalog));
      return json({ runner, ...verdictOf(report), report, ...snippets(config, command === undefined) });
    }),
  ];
}

/** A runner gives an instance with an unknown option to Python, where the limits of a trial could not hold. */
function outsidePython(check: Check, catalog: CheckCatalog): Check {
  if (catalog.validate(check.name, check.instance, check.initConfig).length === 0) return check;
  return { ...check, instance: { ...check.instance, loader: "core" } };
}

function validatedConfig(
  { check: name, instance, init_config: initConfig }: v.InferOutput<typeof trialBody>,
  { catalog, refusals }: TrySources,
): Config {
  if (catalog.find(name) === undefined) {
    const fix = didYouMean(name, catalog.names()) || " /muster/v1/checks lists them.";
    throw new UserError(`There is no check "${name}".${fix}`);
  }
  if (nestsDeeperThan(32, [instance, initConfig])) throw new UserError("The options nest deeper than 32 levels.");
  const reasons = [...refusals({ name, instance, initConfig })];
  const variable = /%%(host|port|env|pid|kube|extra)[^%\n]*%%/.exec(toJson([instance, initConfig]))?.[0];
  if (variable !== undefined)
    reasons.push(`A trial has no service and no environment, so write a value in place of ${variable}.`);
  if (reasons.length > 0) throw new UserError(`A trial has the limits of an annotation. ${reasons.join(" ")}`);
  const faults = catalog.validate(name, instance, initConfig);
  if (faults.some(({ kind }) => kind !== "unknown"))
    throw new UserError(faults.map(({ message }) => message).join(" "));
  return buildConfig({ name, instances: [instance], initConfig, source: "try" });
}

function snippets({ name, instances, initConfig }: Config, asAnnotation: boolean): Record<string, string> {
  const hasInitConfig = isMapping(initConfig) && Object.keys(initConfig).length > 0;
  const body: Mapping = hasInitConfig ? { init_config: initConfig, instances } : { instances };
  const value = JSON.stringify({ [name]: body }, undefined, 2).replace(/^/gm, "  ");
  return {
    yaml: `# conf.d/${name}.d/conf.yaml\n${toYaml({ cluster_check: true, ...body })}`,
    annotation: asAnnotation ? `ad.datadoghq.com/service.checks: |\n${value}\n` : "",
  };
}
