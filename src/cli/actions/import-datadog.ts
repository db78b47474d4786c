import { importFrom } from "../../migration/datadog/import.js";
import { readAnnotations } from "../../migration/datadog/needs.js";
import { writeNewFiles } from "../../migration/write.js";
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
  await writeNewFiles(flags.output, files, "--output");
  print(`Wrote ${Object.keys(files).join(", ")} in ${flags.output}.\n\n${formatReport(imported)}`);
};
