import { readdir } from "node:fs/promises";
import { isList, isMapping, type Value } from "../../integration/value.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { readTextFile } from "../../runtime/text.js";
import { type Host, parseHost } from "./host.js";

const maxFileBytes = 8 * 2 ** 20;
const maxWarnings = 10;

/** A failed export leaves such a file, so it does not mean that its hosts are gone. */
export class EmptyFileError extends UserError {}

export function isHostFile(name: string): boolean {
  return /^[^.].*\.(ya?ml|json)$/i.test(name);
}

/** False for anything but a folder. */
export async function holdsHostFiles(path: string): Promise<boolean> {
  return (await readdir(path).catch(() => [])).some(isHostFile);
}

/** Each document is a host, a list of hosts, or such a list under `hosts`. */
export async function readHosts(path: string): Promise<{ hosts: Host[]; warnings: string[] }> {
  const { describeDuplicates, locateYamlDocuments } = await import("../../integration/yaml.js");
  const hosts: Host[] = [];
  const warnings: string[] = [];
  const text = await readTextFile(path, maxFileBytes);
  let isEmpty = true;
  for await (const document of locateYamlDocuments(text, { textKeys: true })) {
    if (warnings.length < maxWarnings) warnings.push(...describeDuplicates(document));
    const value = document.asWritten();
    isEmpty &&= value === null;
    const [only, ...others] = isMapping(value) ? Object.entries(value) : [];
    const wrapper = only?.[0].toLowerCase() === "hosts" && others.length === 0 ? only : undefined;
    const content: Value = wrapper ? wrapper[1] : value;
    (content === null ? [] : isList(content) ? content : [content]).forEach((written, index) => {
      try {
        hosts.push(parseHost(written));
      } catch (error) {
        const line = document.lineOf(...(wrapper ? [wrapper[0]] : []), ...(isList(content) ? [index] : []));
        throw new UserError(`The host at line ${line}: ${messageOf(error)}`, { cause: error });
      }
    });
  }
  if (isEmpty) throw new EmptyFileError('It is empty. Write it again, or to stop its checks remove it or write "[]".');
  return { hosts, warnings };
}
