import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import type { Service, ServiceListener, ServiceSink } from "../../autodiscovery/listener.js";
import { fileSource, serviceIdOf } from "../../integration/origin.js";
import type { Problem } from "../../integration/problem.js";
import type { Value } from "../../integration/value.js";
import { isObjectFile, objectFileAdvice } from "../../nagios/object-file.js";
import { codeOf, messageOf, UserError } from "../../runtime/errors.js";
import { groupBy } from "../../runtime/group-by.js";
import { haveSameItems } from "../../runtime/same-items.js";
import { FileError } from "../../runtime/text.js";
import { stampOf, watchPaths } from "../../runtime/watch.js";
import { expandForHost } from "./expand.js";
import { EmptyFileError, holdsHostFiles, isHostFile, readHosts } from "./files.js";
import { groupIdentifier, type Host, mergeHosts, parseVariables, tagsOfHost, type Variables } from "./host.js";
import { parentProblems } from "./parents.js";
import { TemplateAudit } from "./template-audit.js";

interface HostsOptions {
  readonly folder: string;
  /** The setting `nagios.variables`, which has the defaults of every host's variables. */
  readonly variables: unknown;
  /** The operator named the folder, so its absence is worth a warning. */
  readonly expected: boolean;
  /** Resolves once the check files have been read. Until then, no template counts as unknown. */
  whenChecksRead(): Promise<void>;
}

/** Hosts from the files of one folder, followed live. A broken file keeps its last good hosts. */
export class HostsListener implements ServiceListener {
  readonly name = "hosts";
  readonly #options: HostsOptions;
  readonly #variables: Variables;
  readonly #files = new Map<string, { stamp: string; hosts: readonly Host[]; isBroken?: true }>();
  /** What the sink was last told of each host, by lower-case name. */
  #announced = new Map<string, readonly [Host, ...Host[]]>();
  /** Made for the first host, since it follows every template. */
  #audit: TemplateAudit | undefined;

  constructor(options: HostsOptions) {
    this.#options = options;
    try {
      this.#variables = parseVariables(options.variables as Value);
    } catch (error) {
      throw new UserError(`Bad value for nagios.variables: ${messageOf(error)}`, { cause: error });
    }
  }

  listen(sink: ServiceSink, signal: AbortSignal): Promise<void> {
    this.#audit = undefined;
    return watchPaths([this.#options.folder], () => this.#reload(sink), signal);
  }

  revive(stored: Service): Service {
    // A stored host may lack the keys that have defaults.
    const { alias = "", groups = [], parents = [], ...host } = (stored as HostService).host;
    return serviceOf({ ...host, alias, groups, parents }, stored.scope ?? "", this.#variables);
  }

  async #reload(sink: ServiceSink): Promise<void> {
    const { folder, expected } = this.#options;
    const report = (path: string, severity: Problem["severity"], messages: readonly string[] = []): void => {
      const problems = messages.map((message) => ({ severity, source: fileSource(path), message }));
      sink.report(path, problems);
    };
    let names: string[] = [];
    try {
      names = await readdir(folder);
      report(folder, "warning", await unreadWarnings(folder, names));
    } catch (error) {
      if (codeOf(error) !== "ENOENT" || this.#files.size > 0) {
        throw new UserError(`${messageOf(error)}. Mend the folder of hosts, or change hosts_path.`, { cause: error });
      }
      const message = "The folder of hosts does not exist. Create it, or change hosts_path.";
      report(folder, "warning", expected ? [message] : []);
    }

    const paths = new Set(names.filter(isHostFile).map((name) => join(folder, name)));
    for (const path of this.#files.keys()) {
      if (paths.has(path)) continue;
      this.#files.delete(path);
      report(path, "error");
    }
    for (const path of paths) {
      const stats = await stat(path).catch(() => undefined);
      const stamp = stats ? stampOf(stats) : "";
      const before = this.#files.get(path);
      if (before?.stamp === stamp) continue;
      try {
        const { hosts, warnings } = await readHosts(path);
        this.#files.set(path, { stamp, hosts });
        report(path, "warning", warnings);
      } catch (error) {
        const hosts = before?.hosts ?? [];
        this.#files.set(path, { stamp, hosts, isBroken: true });
        const cause = error instanceof FileError ? error.reason : messageOf(error);
        const message = hosts.length > 0 ? `${cause} The last good version stays in use.` : cause;
        report(path, error instanceof EmptyFileError ? "warning" : "error", [message]);
      }
    }
    this.#announce(sink);
    sink.report("parents", parentProblems(this.#files));
    if (this.#audit === undefined && this.#announced.size > 0) {
      await this.#options.whenChecksRead();
      this.#audit = new TemplateAudit(sink);
    }
    this.#audit?.setHosts(this.#files);
    sink.synced([...this.#files].flatMap(([path, { isBroken }]) => (isBroken ? path : [])));
  }

  #announce(sink: ServiceSink): void {
    const paths = new Map<Host, string>();
    for (const path of [...this.#files.keys()].sort()) {
      for (const host of this.#files.get(path)?.hosts ?? []) paths.set(host, path);
    }
    const now = groupBy(paths.keys(), ({ name }) => name.toLowerCase()) as Map<string, [Host, ...Host[]]>;
    for (const [key, [{ name }]] of this.#announced) if (now.get(key)?.[0].name !== name) sink.delete(idOf(name));
    for (const [key, parts] of now) {
      const before = this.#announced.get(key);
      const same = before !== undefined && haveSameItems(parts, before);
      if (!same) sink.set(serviceOf(mergeHosts(parts), paths.get(parts[0]) ?? "", this.#variables));
    }
    this.#announced = now;
  }
}

async function unreadWarnings(folder: string, names: readonly string[]): Promise<string[]> {
  const objectFile = names.find(isObjectFile);
  const warnings = objectFile === undefined ? [] : [`"${objectFile}" is not read. ${objectFileAdvice}`];
  for (const name of names) {
    if (name.startsWith(".") || isHostFile(name) || !(await holdsHostFiles(join(folder, name)))) continue;
    warnings.push(`Files in a subfolder are not read. Move those of "${name}" up into this folder.`);
  }
  return warnings;
}

function idOf(name: string): string {
  return serviceIdOf("host", name);
}

/** It carries its host, from which `revive` makes it again. */
export interface HostService extends Service {
  readonly host: Host;
}

function serviceOf(host: Host, path: string, globals: Variables): HostService {
  const tags = tagsOfHost(host);
  return {
    host,
    scope: path,
    id: idOf(host.name),
    adIdentifiers: [idOf(host.name), ...host.templates, ...host.groups.map(groupIdentifier)],
    hosts: { host: host.addresses[0] ?? host.name },
    hostname: host.name,
    tags,
    object: { kind: "Host", namespace: "", name: host.name, labels: {}, tags, annotations: {} },
    expand: (instance) => expandForHost(host, globals, instance),
  };
}
