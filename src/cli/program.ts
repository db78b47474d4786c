// Turns the table of commands into a commander program, and runs it.
import { Command, Option } from "commander";
import { packageVersion } from "../runtime/version.js";
import type { CommandOption, CommandSpec, Flags } from "./command.js";
import { createInvocation } from "./invocation.js";

const commonOptions: readonly CommandOption[] = [
  {
    flags: "--state-dir <dir>",
    summary: "the folder of the cluster agent's address, tokens and certificate",
    setting: "state_dir",
  },
  { flags: "-c, --config <file>", summary: "the settings file (default: ./muster.yaml, if there is one)" },
];

/** Runs the command that `argv` names, and resolves to its exit code. */
export async function runProgram(
  specs: Readonly<Record<string, CommandSpec>>,
  argv: readonly string[],
  signal: AbortSignal,
): Promise<number> {
  const program = new Command("muster")
    .description("Finds what there is to monitor, and keeps each check running on one runner.")
    .version(packageVersion())
    .enablePositionalOptions()
    .showHelpAfterError("Add --help for usage.");
  for (const option of commonOptions) program.addOption(parserOf(option));
  let exitCode = 0;
  for (const [usage, { load, ...spec }] of Object.entries(specs)) {
    const command = declare(program, usage).description(spec.summary);
    if (load === undefined) continue;
    const options = [...spec.options, ...commonOptions].map((option) => ({ ...option, parser: parserOf(option) }));
    for (const { parser } of options) command.addOption(parser);
    command.exitOverride(({ exitCode: code }) => process.exit(code && (spec.misuseExitCode?.(argv) ?? code)));
    command.action(async () => {
      refuseParentOptions(command);
      const flags: Flags = { ...program.opts(), ...command.parent?.opts(), ...command.opts() };
      const overrides = options.flatMap(({ setting, parser }) => {
        const value = flags[parser.attributeName()];
        return setting === undefined || value === undefined ? [] : [{ key: setting, flag: parser.long ?? "", value }];
      });
      const action = await load();
      exitCode = (await action(createInvocation(command.args, flags, overrides, signal))) ?? 0;
    });
  }
  program
    .command("version")
    .description("print Muster's version")
    .action(() => void process.stdout.write(`${program.version()}\n`));
  await program.parseAsync(argv, { from: "user" });
  return exitCode;
}

/** Commands nest one level deep, so a usage such as `clusterchecks drain <runner>` starts with at most one parent. */
function declare(program: Command, usage: string): Command {
  const [first, ...rest] = usage.split(" ");
  const parent = program.commands.find((command) => command.name() === first);
  return parent === undefined ? program.command(usage) : parent.command(rest.join(" "));
}

/** Commander accepts `clusterchecks --check x rebalance`, which would ignore `--check` and rebalance every check. */
function refuseParentOptions(command: Command): void {
  for (const option of command.parent?.options ?? []) {
    // Scripts written for Datadog put this flag anywhere, and it changes nothing.
    if (option.long === "--no-color") continue;
    if (command.parent?.getOptionValueSource(option.attributeName()) !== "cli") continue;
    if (!command.options.some(({ long }) => long === option.long))
      command.error(`error: '${command.name()}' does not take the option '${option.long}'`);
  }
}

function parserOf({ flags, summary, repeatable }: CommandOption): Option {
  const option = new Option(flags, summary);
  return repeatable ? option.argParser((value, earlier: string[] | undefined) => [...(earlier ?? []), value]) : option;
}
