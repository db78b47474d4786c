// The routes behind the status page's form that tries a check once on a runner.

import * as v from "valibot";
import type { DispatchView } from "../../clusterchecks/view.js";
import type { CheckCatalog } from "../../collector/catalog.js";
import type { RunReport } from "../../collector/report.js";
import { type Verdict, verdictOf } from "../../collector/result.js";
import { type Check, checksOf, instanceName } from "../../integration/check.js";
import { buildConfig, type Config } from "../../integration/config.js";
import type { OptionSpecs } from "../../integration/options.js";
import { isMapping, type Mapping, nestsDeeperThan, toJson } from "../../integration/value.js";
import { toYaml } from "../../integration/yaml-writer.js";
import { UserError } from "../../runtime/errors.js";
import { didYouMean } from "../../runtime/suggest.js";
import { json, parseBody, type Route } from "../../transport/route.js";
import { leaderRoute, viewRoute } from "../route-kinds.js";
import { readTypedOptions } from "../typed-options.js";

/** A check that the form offers. */
export interface TriableCheck {
  readonly name: string;
  readonly description: string;
  readonly parameters: OptionSpecs;
  readonly requireOneOf?: readonly (readonly string[])[];
}

export interface TrialReply extends Verdict {
  readonly runner: string;
  readonly report: RunReport;
  /** Its first line is a comment that says where to save it. */
  readonly yaml: string;
  /** Empty when an annotation may not ask for this check. */
  readonly annotation: string;
}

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
  /** The instance with its named periods written out, which is how a runner gets it. */
  readonly withPeriods: (instance: Mapping) => Mapping;
  /** The reasons for which an annotation with this check would be refused. A trial has the same limits. */
  readonly refusals: (check: Pick<Check, "name" | "instance" | "initConfig">) => readonly string[];
}

const mapping = v.optional(v.custom<Mapping>(isMapping, "write an object"), {});
const trialBody = v.strictObject(
  {
    check: v.string("name a check"),
    runner: v.optional(v.string("name a runner"), ""),
    instance: mapping,
    fields: v.optional(v.record(v.string(), v.string("write text"), "write an object of options and their text"), {}),
    init_config: mapping,
  },
  "write an object with check, and optionally runner, instance, fields and init_config",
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
      const body = parseBody(request, trialBody);
      const command = body.check.startsWith("command:") ? (await commands()).get(body.check) : undefined;
      const specs = command?.parameters ?? { ...catalog.commonOptions, ...catalog.schema(body.check)?.instance };
      const trial = { ...body, instance: { ...body.instance, ...readTypedOptions(body.fields, specs) } };
      const config = command
        ? buildConfig({ name: "nagios", instances: [command.instanceFor(trial.instance)], source: "try" })
        : validatedConfig(trial, sources);
      const runner =
        trial.runner || view.runners().find(({ kind, state }) => kind === "muster" && state === "ready")?.id;
      if (runner === undefined) throw new UserError('No Muster runner is connected. Start one with "muster runner".');
      const check = checksOf(config)[0] as Check;
      const dispatched = { ...check, instance: sources.withPeriods(check.instance) };
      const report = await view.tryCheck(runner, outsidePython(dispatched, catalog));
      const annotation = command === undefined && sources.refusals(check).length === 0 ? asAnnotation(check) : "";
      return json({ runner, ...verdictOf(report), report, yaml: asFile(check), annotation } satisfies TrialReply);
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
  { catalog, refusals, withPeriods }: TrySources,
): Config {
  if (catalog.find(name) === undefined) {
    const fix = didYouMean(name, catalog.names()) || " /muster/v1/checks lists them.";
    throw new UserError(`There is no check "${name}".${fix}`);
  }
  if (nestsDeeperThan(32, [instance, initConfig])) throw new UserError("The options nest deeper than 32 levels.");
  const reasons = [
    ...refusals({ name, instance: name === "nrpe" ? withoutRemoteCommand(instance) : instance, initConfig }),
  ];
  const variable = /%%(host|port|env|pid|kube|extra)[^%\n]*%%/.exec(toJson([instance, initConfig]))?.[0];
  if (variable !== undefined)
    reasons.push(`A trial has no service and no environment, so write a value in place of ${variable}.`);
  if (reasons.length > 0) throw new UserError(`A trial has the limits of an annotation. ${reasons.join(" ")}`);
  const faults = catalog.validate(name, withPeriods(instance), initConfig);
  if (faults.some(({ kind }) => kind !== "unknown"))
    throw new UserError(faults.map(({ message }) => message).join(" "));
  return buildConfig({ name, instances: [instance], initConfig, source: "try" });
}

/**
 * An NRPE command runs on the daemon's host, and only if that daemon lists it, so a trial may name any. Its words move
 * to a plain option, where a secret's handle among them is still found.
 */
function withoutRemoteCommand({ command = null, args = null, ...rest }: Mapping): Mapping {
  return { ...rest, data: [command, args, rest.data ?? null] };
}

function sectionsOf({ instance, initConfig }: Check): Mapping {
  const hasInitConfig = isMapping(initConfig) && Object.keys(initConfig).length > 0;
  return hasInitConfig ? { init_config: initConfig, instances: [instance] } : { instances: [instance] };
}

/** The file's name ends in part of the digest, so that saving one trial never overwrites another. */
function asFile(check: Check): string {
  const words = instanceName(check.instance)
    .toLowerCase()
    .match(/[a-z\d]+/g) ?? ["conf"];
  const path = `conf.d/${check.name}.d/${words.join("-").slice(0, 40)}-${check.digest.slice(0, 6)}.yaml`;
  return `# ${path}\n${toYaml({ cluster_check: true, ...sectionsOf(check) })}`;
}

function asAnnotation(check: Check): string {
  // An annotation's numbers are doubles, so a larger integer keeps its digits only as text.
  const keepDigits = (_key: string, value: unknown): unknown => (typeof value === "bigint" ? String(value) : value);
  const value = JSON.stringify({ [check.name]: sectionsOf(check) }, keepDigits, 2).replace(/^/gm, "  ");
  return `ad.datadoghq.com/service.checks: |\n${value}\n`;
}
