import { lstatSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { builtinsOf } from "../../agent/builtins.js";
import { checksFolderOf, reservedNames } from "../../agent/collection.js";
import { isCheckName, moduleExtensions } from "../../collector/isolation/find-modules.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import type { CommandAction } from "../command.js";
import { newCheckFiles } from "../format/new-check.js";
import { newPythonCheckFiles } from "../format/new-python-check.js";
import { indent, shellWord } from "../terminal.js";

export const create: CommandAction = async ({ args: [name = ""], flags, print, context: loadContext }) => {
  if (!isCheckName(name) || /^\d/.test(name)) {
    throw new UserError(`"${name}" cannot name a check. Use letters, digits, _ and -, starting with a letter.`);
  }
  if (name === "metrics") throw new UserError("conf.d/metrics.yaml is never read as a check. Choose another name.");
  const context = await loadContext();
  if (reservedNames(builtinsOf(context)).includes(name)) {
    throw new UserError(`"${name}" is a built-in check. Choose another name.`);
  }
  const checksd = checksFolderOf(context.settings);
  const confd = resolve(context.settings.confd_path || "conf.d");
  const texts = { ...newCheckFiles(name), ...(flags.python === true && newPythonCheckFiles(name)) };
  const testPath = join(checksd, flags.python ? `test_${name}.py` : `${name}.test.mjs`);
  const files = new Map([
    [join(checksd, `${name}.${flags.python ? "py" : "mjs"}`), texts.check],
    [testPath, texts.test],
    [join(confd, `${name}.yaml`), texts.config],
  ]);
  const sameName = ["", ".py", ...moduleExtensions].map((extension) => join(checksd, name + extension));
  const taken = [...files.keys(), ...sameName].find(exists);
  if (taken) throw new UserError(`${shown(taken)} exists already, so nothing was written. Choose another name.`);

  if (flags.dryRun) {
    for (const [path, text] of files) print(`Would write ${shown(path)}:\n\n${indent(text, "    ")}`);
    return 0;
  }
  writeAll(files);
  const passedOn = ["config", "confd", "checksd"].flatMap((flag) => {
    const value = flags[flag];
    return typeof value === "string" ? [`--${flag}`, shellWord(value)] : [];
  });
  // The import lets the test find this copy of Muster from a folder where it is not installed.
  const register = new URL("../check-process/register.js", import.meta.url).href;
  for (const path of files.keys()) print(`Wrote ${shown(path)}`);
  print(`\nRun it:\n  ${["muster check", name, ...passedOn].join(" ")}`);
  const tester = flags.python
    ? `${shellWord(context.settings["python.command"] || "python3")} -B`
    : `node --import ${shellWord(register)} --test`;
  print(`Test it:\n  ${tester} ${shellWord(shown(testPath))}`);
};

function exists(path: string): boolean {
  try {
    return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
  } catch {
    // Writing then fails too, and says why.
    return false;
  }
}

/** Writes every file or none. */
function writeAll(files: ReadonlyMap<string, string>): void {
  const written: string[] = [];
  for (const [path, text] of files) {
    try {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text, { flag: "wx" });
      written.push(path);
    } catch (cause) {
      for (const done of written) rmSync(done);
      const fix = "Choose other folders with --confd and --checksd.";
      throw new UserError(`Cannot write ${shown(path)}: ${messageOf(cause)}. ${fix}`, { cause });
    }
  }
}

function shown(path: string): string {
  const short = relative("", path);
  return /^(\.\.|-)/.test(short) ? path : short;
}
