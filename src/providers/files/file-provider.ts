import { resolve, sep } from "node:path";
import type { ConfigSink, ConfigSnapshot, StreamingProvider } from "../../autodiscovery/provider.js";
import type { Config } from "../../integration/config.js";
import { fileSource } from "../../integration/origin.js";
import type { Problem } from "../../integration/problem.js";
import type { Value } from "../../integration/value.js";
import { codeOf, UserError } from "../../runtime/errors.js";
import { checkOptionNames } from "../../runtime/option-names.js";
import { FileError, readTextFile } from "../../runtime/text.js";
import { watchPaths } from "../../runtime/watch.js";
import { withJmxMetrics } from "./jmx.js";
import { type Found, findCheckFiles } from "./layout.js";

export interface FileProviderOptions {
  /** The `conf.d` folders. A regular file in any of them displaces a default in all. */
  readonly paths: readonly string[];
  /** Checks whose `auto_conf.yaml` is skipped. */
  readonly ignoreAutoconf?: readonly string[];
  /** Whether to follow changes. Default true. */
  readonly watch?: boolean;
}

/** Parsing takes some fifty times a file's size in memory. */
const maxFileBytes = 8 * 2 ** 20;
const emptyFile = 'It is empty. Write it again, or to stop its checks remove it or write "instances: []".';
/** These can pass without any change to the file, so the whole read is tried again. */
const passingFaults = new Set<string | undefined>(["EMFILE", "ENFILE", "EIO", "ENOMEM", "ESTALE", "EAGAIN"]);

type CheckFile = Extract<Found, { kind: "file" }>;

/** One file or folder, as last read. */
interface Reading {
  readonly found: Found;
  readonly snapshot: ConfigSnapshot;
  /** The configs of its last version that was not broken. */
  readonly lastGood: readonly Config[];
  /** The `jmx_metrics` of that version. */
  readonly jmxMetrics?: readonly Value[] | undefined;
}

/** Reads Datadog's `conf.d` layout, and reloads the files that change. */
export class FileProvider implements StreamingProvider {
  readonly name = "file";
  readonly local = true;
  readonly #options: Required<FileProviderOptions>;
  #readings = new Map<string, Reading>();

  /** A string names one folder, and a list several. */
  constructor(options: string | readonly string[] | FileProviderOptions) {
    const given = typeof options === "string" || Array.isArray(options) ? { paths: [options].flat() } : options;
    const { paths, ignoreAutoconf = [], watch = true } = (given ?? {}) as FileProviderOptions;
    if (!Array.isArray(paths))
      throw new TypeError('FileProvider needs a folder, or options such as { paths: ["conf.d"] }.');
    checkOptionNames("FileProvider", given, ["paths", "ignoreAutoconf", "watch"]);
    this.#options = { paths: [...new Set(paths.map((path) => resolve(path)))], ignoreAutoconf, watch };
  }

  async stream(sink: ConfigSink, signal: AbortSignal): Promise<void> {
    let sent = new Map<string, ConfigSnapshot>();
    const reload = async (): Promise<void> => {
      const { snapshots, unread } = await this.#read(signal);
      if (signal.aborted) return;
      // All in one turn, so that a renamed file's checks keep running.
      for (const key of sent.keys()) if (!snapshots.has(key)) sink.update({ key, configs: [] });
      for (const [key, snapshot] of snapshots) if (snapshot !== sent.get(key)) sink.update({ ...snapshot, scope: key });
      sent = snapshots;
      sink.synced(unread);
    };
    await (this.#options.watch ? watchPaths(this.#options.paths, reload, signal) : reload());
  }

  async #read(signal: AbortSignal): Promise<{ snapshots: Map<string, ConfigSnapshot>; unread: string[] }> {
    const readings = new Map<string, Reading>();
    for (const root of this.#options.paths) {
      for (const found of await this.#list(root)) {
        if (signal.aborted) break;
        const { path } = found;
        const reading = found.kind === "file" ? await this.#readFile(found) : describe(found);
        readings.set(path, reading);
        if (found.kind !== "unreadable") continue;
        for (const [inside, kept] of this.#readings) if (inside.startsWith(path + sep)) readings.set(inside, kept);
      }
    }
    this.#readings = readings;
    const all = [...readings.values()];
    const unread = all.flatMap(({ found }) => (found.kind === "unreadable" ? fileSource(found.path) : []));
    return { snapshots: snapshotsOf(all), unread };
  }

  /** A watched root that cannot be listed fails the stream, which then does not sync: it is not known to be empty. */
  async #list(root: string): Promise<Found[]> {
    try {
      return await findCheckFiles(root, this.#options.ignoreAutoconf);
    } catch (error) {
      if (this.#options.watch || !(error instanceof FileError)) throw error;
      return [{ kind: "unreadable", path: root, reason: error.reason }];
    }
  }

  async #readFile(found: CheckFile): Promise<Reading> {
    const before = this.#readings.get(found.path);
    if (before?.found.kind === "file" && before.found.stamp === found.stamp && found.stamp !== "") return before;
    const key = fileSource(found.path);
    const broken = (severity: Problem["severity"], message: string): Reading => ({
      lastGood: [],
      ...before,
      found,
      snapshot: { key, configs: [], problems: [{ severity, source: key, message }], broken: true },
    });
    try {
      const text = await readTextFile(found.path, maxFileBytes);
      // A failed export leaves such a file. Datadog skips it, so it is no error.
      if (text.trim() === "") return broken("warning", emptyFile);
      // The YAML library is loaded only where there is a file to read.
      const { parseCheckFile } = await import("./check-file.js");
      const { configs, warnings, errors, jmxMetrics } = await parseCheckFile(text, found.check, found.path);
      const problems = [
        ...errors.map((message): Problem => ({ severity: "error", source: key, message })),
        ...warnings.map((message): Problem => ({ severity: "warning", source: key, message })),
      ];
      return { found, snapshot: { key, configs, problems, broken: errors.length > 0 }, lastGood: configs, jmxMetrics };
    } catch (error) {
      if (!(error instanceof UserError) || (this.#options.watch && passingFaults.has(codeOf(error)))) throw error;
      return broken("error", error instanceof FileError ? error.reason : error.message);
    }
  }
}

function describe(found: Exclude<Found, CheckFile>): Reading {
  const source = fileSource(found.path);
  const problem: Problem =
    found.kind === "misplaced"
      ? { severity: "warning", source, message: found.advice }
      : { severity: "error", source, message: `The folder cannot be read. ${found.reason}` };
  return { found, snapshot: { key: source, configs: [], problems: [problem] }, lastGood: [] };
}

/** Leaves out each default whose check has a regular file with more than logs, or a last good version of one. */
function snapshotsOf(readings: readonly Reading[]): Map<string, ConfigSnapshot> {
  const configured = new Set<string>();
  for (const { found, lastGood } of readings) {
    const isMoreThanLogs = lastGood.some(({ instances, adIdentifiers }) => instances.length + adIdentifiers.length > 0);
    if (found.kind === "file" && found.role === "regular" && isMoreThanLogs) configured.add(found.check);
  }
  const shown = readings.filter(
    ({ found }) => !(found.kind === "file" && found.role === "default" && configured.has(found.check)),
  );
  const metricsByCheck = new Map<string, readonly Value[]>();
  for (const { found, jmxMetrics } of shown) {
    if (found.kind === "file" && jmxMetrics !== undefined) metricsByCheck.set(found.check, jmxMetrics);
  }
  return new Map(shown.map(({ snapshot }) => [snapshot.key, withJmxMetrics(snapshot, metricsByCheck)]));
}
