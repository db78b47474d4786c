import { readdir, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { ServiceListener, ServiceSink } from "../../autodiscovery/listener.js";
import { fileSource, serviceIdOf } from "../../integration/origin.js";
import type { Problem } from "../../integration/problem.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { FileError, readTextFile } from "../../runtime/text.js";
import { stampOf, watchPaths } from "../../runtime/watch.js";
import { ServiceList } from "./entries.js";
import { readTargets, servicesOf, type Target, type TargetList } from "./targets.js";

interface TargetFile {
  readonly stamp: string;
  /** Those of its last good version. */
  readonly targets: readonly Target[];
  readonly isBroken: boolean;
}

const maxFileBytes = 8 * 2 ** 20;

/** Prometheus's file service discovery. A pattern is a file, a folder, or a path with a `*` in its last part. */
export function fileSdListener(patterns: readonly string[]): ServiceListener {
  return {
    name: "file_sd",
    listen(sink, signal) {
      const files = new TargetFiles(patterns, sink);
      const watched = patterns.map((pattern) => (pattern.includes("*") ? dirname(pattern) : pattern));
      return watchPaths(watched, () => files.reload(), signal);
    },
  };
}

class TargetFiles {
  readonly #patterns: readonly string[];
  readonly #sink: ServiceSink;
  readonly #known: ServiceList;
  /** By path. */
  #files = new Map<string, TargetFile>();

  constructor(patterns: readonly string[], sink: ServiceSink) {
    this.#patterns = patterns;
    this.#sink = sink;
    this.#known = new ServiceList(sink);
  }

  async reload(): Promise<void> {
    const paths = new Set<string>();
    const problems: Problem[] = [];
    const unread: string[] = [];
    for (const pattern of this.#patterns) {
      const warn = (message: string): unknown =>
        problems.push({ severity: "warning", source: fileSource(pattern), message });
      try {
        const found = await pathsOf(pattern);
        if (found.length === 0) warn("No file of targets is there. Write one, or change file_sd.paths.");
        for (const path of found) paths.add(path);
      } catch (error) {
        const folder = pattern.includes("*") ? dirname(pattern) : pattern;
        warn(`${new FileError(folder, error).reason} The targets that it had stay in use.`);
        unread.push(folder);
      }
    }

    const before = this.#files;
    this.#files = new Map([...before].filter(([path]) => unread.includes(dirname(path)) || unread.includes(path)));
    for (const path of paths) this.#files.set(path, await this.#read(path, before.get(path)));
    for (const path of before.keys()) if (!this.#files.has(path)) this.#sink.report(path, []);
    const sorted = [...this.#files].sort(([a], [b]) => (a < b ? -1 : 1));
    const lists = sorted.map(([path, { targets }]) => [path, targets] as const);
    this.#known.replace(servicesOf(serviceIdOf("fileTarget", ""), lists));
    this.#sink.report("file_sd.paths", problems);
    this.#sink.synced([...unread, ...sorted.flatMap(([path, { isBroken }]) => (isBroken ? path : []))]);
  }

  async #read(path: string, before: TargetFile | undefined): Promise<TargetFile> {
    const stamp = await stat(path).then(stampOf, () => "");
    if (before?.stamp === stamp) return before;
    const report = (messages: readonly string[]): void =>
      this.#sink.report(
        path,
        messages.map((message) => ({ severity: "error", source: fileSource(path), message })),
      );
    try {
      const { targets, faults } = await readTargetFile(path);
      report(faults);
      return { stamp, targets, isBroken: false };
    } catch (error) {
      const targets = before?.targets ?? [];
      const cause = error instanceof FileError ? error.reason : messageOf(error);
      report([targets.length > 0 ? `${cause} The last good version stays in use.` : cause]);
      return { stamp, targets, isBroken: true };
    }
  }
}

/** Rejects when the folder cannot be listed, since that says nothing of its files. */
async function pathsOf(pattern: string): Promise<string[]> {
  const isList = (name: string): boolean => /^[^.].*\.(json|ya?ml)$/i.test(name);
  if (!pattern.includes("*") && !isList(basename(pattern))) return pathsOf(join(pattern, "*"));
  const folder = dirname(pattern);
  const parts = basename(pattern).split("*");
  const names = (await readdir(folder)).filter(isList).filter((name) => {
    const [start = "", end = ""] = parts;
    return parts.length === 1 ? name === start : name.startsWith(start) && name.slice(start.length).endsWith(end);
  });
  return names.map((name) => join(folder, name));
}

async function readTargetFile(path: string): Promise<TargetList> {
  const { locateYamlDocuments } = await import("../../integration/yaml.js");
  const lists: TargetList[] = [];
  for await (const document of locateYamlDocuments(await readTextFile(path, maxFileBytes), { textKeys: true })) {
    if (document.value === null) continue;
    lists.push(readTargets(document.asWritten(), (keys) => `line ${document.lineOf(...keys)}`));
  }
  // A failed export leaves such a file.
  if (lists.length === 0)
    throw new UserError('It is empty. Write it again, or remove it, or write "[]" for no targets.');
  const targets = lists.flatMap((list) => list.targets);
  return {
    targets: targets.map((target) => ({ ...target, labels: { ...target.labels, __meta_filepath: path } })),
    faults: lists.flatMap(({ faults }) => faults),
  };
}
