import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { importFrom } from "../../migration/datadog/import.js";
import { readAnnotations } from "../../migration/datadog/needs.js";
import { writeFileAtomic } from "../../runtime/atomic-file.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import type { CommandAction } from "../command.js";
import { formatAsValues, formatReport, importedFiles } from "../format/imported.js";
import { manifestsOnStdin } from "../stdin.js";

export const importDatadog: CommandAction = async ({ args: [file = ""], flags, context, print }) => {
  const agent = flags.manifests === undefined ? undefined : await context();
  const imported = await importFrom(file, {
    namespace: flags.namespace as string | undefined,
    release: flags.release as string | undefined,
    annotations: agent && (await readAnnotations(agent, await manifestsOnStdin(agent.settings))),
    withSecrets: flags.withSecrets === true,
  });
  if (typeof flags.output !== "string") return void print(formatAsValues(imported));
  const files = importedFiles(imported);
  await writeAll(flags.output, files);
  print(`Wrote ${Object.keys(files).join(", ")} in ${flags.output}.\n\n${formatReport(imported)}`);
};

/** It writes nothing if a file is there with other content, which may be the user's edits. */
async function writeAll(folder: string, files: Readonly<Record<string, string>>): Promise<void> {
  const entries = Object.entries(files).map(([name, text]) => ({ path: join(folder, name), text }));
  for (const { path, text } of entries) {
    const present = await readFile(path, "utf8").catch(() => text);
    if (present !== text)
      throw new UserError(`${path} exists, with other content. Remove it, or name another --output.`);
  }
  for (const { path, text } of entries) {
    await writeFileAtomic(path, text).catch((error: unknown) => {
      throw new UserError(`Cannot write ${path}: ${messageOf(error)}. Name another --output.`, { cause: error });
    });
  }
}
