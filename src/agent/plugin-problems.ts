/** What `muster validate` says of the plugins that checks would run. */
import { constants, existsSync } from "node:fs";
import { access } from "node:fs/promises";
import { type Check, instanceSubject } from "../integration/check.js";
import { parseServiceId } from "../integration/origin.js";
import { distinctProblems, type Problem } from "../integration/problem.js";
import { isList, type Value } from "../integration/value.js";
import { argumentMacro, unreplacedIn } from "../nagios/macros.js";
import { findPlugin } from "../nagios/plugin.js";
import { messageOf } from "../runtime/errors.js";
import type { Settings } from "./settings/table.js";

export async function pluginProblems(settings: Settings, checks: readonly Check[]): Promise<Problem[]> {
  const folders = settings["nagios.plugin_dirs"];
  // A machine with no plugins at all, such as one that only validates, says little about the runners.
  const severity = folders.some((folder) => existsSync(folder)) ? "error" : "warning";
  const faults = new Map<string, string | undefined>();
  const problems: Problem[] = [];
  const verify = async (source: string, subject: string, [name]: readonly string[]): Promise<void> => {
    if (name === undefined || name.includes("$") || name.includes("ENC[")) return;
    if (!faults.has(name)) faults.set(name, await faultOf(folders, name));
    const fault = faults.get(name);
    if (fault !== undefined) problems.push({ severity, source, message: `${subject}: ${fault}` });
  };

  for (const check of checks.filter(({ name }) => name === "nagios" || name === "nrpe")) {
    const { name, instance, source } = check;
    const subject = instanceSubject(check);
    if (name === "nagios") await verify(source, subject, wordsOf(instance.command));
    for (const macro of unreplacedMacros(check)) {
      const message = `${subject}: $${macro}$ would reach the plugin as it is written. ${macroFix(check, macro)}`;
      problems.push({ severity: "warning", source, message });
    }
  }
  for (const [name, command] of Object.entries(settings["nrpe_server.commands"])) {
    if (Array.isArray(command)) await verify("setting:nrpe_server.commands", `The command ${name}`, command);
  }
  return distinctProblems(problems);
}

async function faultOf(folders: readonly string[], name: string): Promise<string | undefined> {
  try {
    const path = await findPlugin(folders, name);
    return await access(path, constants.X_OK).then(
      () => undefined,
      () => `The plugin ${path} is not executable. Run chmod +x on it.`,
    );
  } catch (error) {
    return messageOf(error);
  }
}

function wordsOf(value: Value | undefined): string[] {
  return (isList(value) ? value : [value ?? ""]).map(String);
}

function unreplacedMacros({ name, instance }: Check): string[] {
  const words = [instance.command, instance.args, instance.host].flatMap(wordsOf);
  const macros = words.flatMap(unreplacedIn);
  // The check itself replaces these, at each run.
  const takesArguments = name === "nagios" && instance.args !== undefined;
  return macros.filter((macro) => !takesArguments || argumentMacro(macro, []) === undefined);
}

function macroFix({ serviceId }: Check, macro: string): string {
  if (argumentMacro(macro, []) !== undefined) return 'Give the instance "args".';
  if (parseServiceId(serviceId).kind !== "host") return "Only a host's checks have macros. Write the value itself.";
  return "Correct its name, or put the value in a variable of the host.";
}
