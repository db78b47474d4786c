import { toYaml } from "../../integration/yaml-writer.js";
import type { Imported } from "../../migration/datadog/import.js";
import type { Note } from "../../migration/datadog/input.js";
import { indent, oneLine } from "../terminal.js";

const valuesFile = "muster-values.yaml";
const width = 110;

/** The text of each file, by its name. */
export function importedFiles({ values, prepare, switchOver, goBack }: Imported): Record<string, string> {
  return {
    [valuesFile]: toYaml(values),
    "prepare.sh": prepare,
    [switchOver.file]: switchOver.text,
    ...("file" in goBack && { [goBack.file]: goBack.text }),
  };
}

/** A values file that has the report and the other files as comments. */
export function formatAsValues(imported: Imported): string {
  const { [valuesFile]: values = "", ...others } = importedFiles(imported);
  const files = Object.entries(others).map(([name, text]) => `${name}:\n${indent(text.trimEnd())}`);
  const comments = [formatReport(imported), ...files, `${valuesFile} is this file. --output writes them all.`];
  // Helm also ends a line at these two separators, and what followed would be a value.
  const lines = comments.join("\n\n").split(/[\n\u2028\u2029]/);
  return [...lines.map((line) => `# ${line}`.trimEnd()), values.trimEnd()].join("\n");
}

export function formatReport({
  namespace,
  service,
  switchOver,
  goBack,
  notCarried,
  warnings,
  untouched,
}: Imported): string {
  const steps = [
    "Install:  sh prepare.sh",
    `          helm install muster deploy/helm -n ${namespace} -f ${valuesFile} --set image.repository="$IMAGE" --wait`,
    `Switch:   ${switchOver.command}`,
    `Go back:  ${goBack.command} && helm uninstall muster -n ${namespace}`,
  ];
  return formatSections({
    [`Muster goes in front of the Service ${service}, in the namespace ${namespace}. See docs/migration.md.`]: steps,
    "Not carried over:": formatNotes(notCarried),
    "Look these over:": formatNotes(warnings),
    "Left with Datadog, where they go on working:": wrap(untouched.map(oneLine)),
  });
}

/** Each title with its lines under it. One that has none is left out. */
export function formatSections(sections: Readonly<Record<string, readonly string[]>>): string {
  return Object.entries(sections)
    .filter(([, lines]) => lines.length > 0)
    .map(([title, lines]) => `${title}\n${indent(lines.join("\n"))}`)
    .join("\n\n");
}

function formatNotes(notes: readonly Note[]): string[] {
  const format = ({ path, message }: Note): string =>
    `${oneLine(path)}\n${indent(wrap(message.split(/\s+/)).join("\n"))}`;
  return [...new Set(notes.map(format))];
}

export function wrap(words: readonly string[]): string[] {
  const lines: string[] = [];
  for (const word of words) {
    const last = lines.at(-1);
    if (last === undefined || last.length + word.length >= width) lines.push(word);
    else lines[lines.length - 1] = `${last} ${word}`;
  }
  return lines;
}
