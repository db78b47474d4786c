import { fileSource } from "../../integration/origin.js";
import type { Problem } from "../../integration/problem.js";
import { didYouMean } from "../../runtime/suggest.js";
import type { Host } from "./host.js";

const maxAncestors = 500;
const mostProblems = 100;

/**
 * Whether a host's parents lead back to it. More ancestors than can be followed count too, since they may.
 * `parentsOf` takes a name in lower case.
 */
export function isOwnAncestor(name: string, parentsOf: (key: string) => readonly string[]): boolean {
  const own = name.toLowerCase();
  const seen = new Set([own]);
  for (const key of seen) {
    for (const parent of parentsOf(key)) {
      if (parent.toLowerCase() === own) return true;
      seen.add(parent.toLowerCase());
    }
    if (seen.size > maxAncestors) return true;
  }
  return false;
}

/** Warns of parents that are no hosts, and of cycles. Both would make a host that is unreachable count as down. */
export function parentProblems(files: ReadonlyMap<string, { readonly hosts: readonly Host[] }>): Problem[] {
  const parents = new Map<string, string[]>();
  for (const host of [...files.values()].flatMap(({ hosts }) => hosts)) {
    const key = host.name.toLowerCase();
    parents.set(key, [...(parents.get(key) ?? []), ...host.parents]);
  }
  const problems: Problem[] = [];
  for (const [path, { hosts }] of files) {
    const warn = (message: string): number => problems.push({ severity: "warning", source: fileSource(path), message });
    for (const host of hosts.filter((each) => each.parents.length > 0)) {
      if (problems.length >= mostProblems) return problems;
      const unknown = host.parents.find((parent) => !parents.has(parent.toLowerCase()));
      if (unknown !== undefined) {
        const fix = didYouMean(unknown, [...parents.keys()].slice(0, 2000)) || " Add that host, or remove the parent.";
        warn(`The parent "${unknown}" of ${host.name} is not a host.${fix}`);
      } else if (isOwnAncestor(host.name, (key) => parents.get(key) ?? [])) {
        warn(
          `The parents of ${host.name} lead back to it, or to over ${maxAncestors} hosts, so they are ignored. Break the chain.`,
        );
      }
    }
  }
  return problems;
}
