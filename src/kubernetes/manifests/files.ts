import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { hashText } from "../../integration/hash.js";
import type { Problem } from "../../integration/problem.js";
import { messageOf } from "../../runtime/errors.js";
import { yieldToEventLoop } from "../../runtime/loops.js";
import { decodeText, FileError, readTextFile } from "../../runtime/text.js";
import { readDocuments } from "./documents.js";
import { type Manifest, readManifest } from "./objects.js";

export interface FilesOptions {
  /** Files, folders, or `-` for `stdin`. */
  readonly paths: readonly string[];
  readonly stdin?: Uint8Array | undefined;
  /** For objects that name none. */
  readonly namespace: string;
  /** Read once, and make up the values that only a cluster has. Otherwise follow the files, and make up nothing. */
  readonly validating: boolean;
}

interface FileState {
  readonly hash: string | undefined;
  readonly manifests: readonly Manifest[];
  readonly problems: readonly Problem[];
  /** It may hold objects that are not among `manifests`. */
  readonly isBroken?: boolean;
}

const maxFileBytes = 256 * 2 ** 20;
/** As deep as changes are watched. */
const deepestLevel = 8;
const documentsPerTurn = 25;
const stdinName = "standard input";

/** Reads manifest files again and again. What cannot be read keeps the objects that it had. */
export class ManifestFiles {
  readonly #options: FilesOptions;
  #files = new Map<string, FileState>();

  constructor(options: FilesOptions) {
    this.#options = options;
  }

  /** A manifest keeps its reference while its file is unchanged. Of two with one name the later wins. */
  async read(): Promise<{ manifests: Manifest[]; problems: Problem[]; unread: string[] }> {
    const files = new Map<string, FileState>();
    for (const path of this.#options.paths) {
      const known = files.size;
      if (path === "-") await this.#readFile(stdinName, true, files);
      else await this.#visit(path, [], files);
      if (files.size > known || path === "-" || [...files.keys()].some((name) => name.startsWith(path))) continue;
      const message = `${path}: This folder holds no .yaml, .yml or .json file. Check the path.`;
      files.set(path, { hash: undefined, manifests: [], problems: [problem("warning", path, message)] });
    }
    this.#files = files;

    const manifests = new Map<string, Manifest>();
    const problems = [...files.values()].flatMap((file) => file.problems);
    for (const [name, file] of files) {
      for (const manifest of file.manifests) {
        const earlier = manifests.get(manifest.id);
        manifests.set(manifest.id, manifest);
        if (earlier === undefined) continue;
        const message = `${manifest.at()}: This ${manifest.id} replaces the one at ${earlier.at()}. Remove one of them.`;
        problems.push(problem("warning", name, message));
      }
    }
    const unread = [...files].flatMap(([name, { isBroken }]) => (isBroken ? name : []));
    return { manifests: [...manifests.values()], problems, unread };
  }

  async #visit(path: string, ancestors: readonly string[], files: Map<string, FileState>): Promise<void> {
    const isWanted = ancestors.length === 0 || /\.(ya?ml|json)$/i.test(path);
    let names: string[];
    let inode: string;
    try {
      const stats = await stat(path).catch((error) => (isWanted ? Promise.reject(error) : undefined));
      if (!stats?.isDirectory())
        return isWanted ? await this.#readFile(path, ancestors.length === 0, files) : undefined;
      inode = `${stats.dev}:${stats.ino}`;
      if (ancestors.includes(inode)) return;
      if (ancestors.length === deepestLevel) throw new Error(`It lies over ${deepestLevel} folders deep. Name it too.`);
      names = await readdir(path);
    } catch (error) {
      for (const [name, file] of this.#files) if (name.startsWith(join(path, "/"))) files.set(name, file);
      return this.#keep(path, new FileError(path, error).message, files);
    }
    // Editors hide their drafts behind a dot, and Kubernetes a volume's versions.
    for (const name of names.filter((name) => !name.startsWith(".") && name !== "node_modules").sort()) {
      await this.#visit(join(path, name), [...ancestors, inode], files);
    }
  }

  async #readFile(name: string, isNamed: boolean, files: Map<string, FileState>): Promise<void> {
    const { stdin = new Uint8Array(), namespace } = this.#options;
    const before = this.#files.get(name);
    try {
      const text = name === stdinName ? decodeText(stdin) : await readTextFile(name, maxFileBytes);
      const hash = hashText(text);
      if (hash === before?.hash) return void files.set(name, before);

      const problems: Problem[] = [];
      // A failed export may leave a file's header alone.
      const isEmpty = !/^(?!---\s*$)[ \t]*[^\s#]/m.test(text);
      let isBroken = isEmpty;
      const remark = (severity: Problem["severity"], message: string): void =>
        void problems.push(problem(severity, name, message));
      const report: typeof remark = (severity, message) => {
        isBroken ||= severity === "error";
        remark(severity, message);
      };
      const manifests: Manifest[] = [];
      let count = 0;
      for await (const document of readDocuments(text)) {
        if (document instanceof Error) report("error", `${name}: ${document.message}`);
        const manifest =
          document instanceof Error || readManifest(document, { name, namespace, isNamed, report, remark });
        if (typeof manifest === "object") manifests.push(manifest);
        if (++count % documentsPerTurn === 0) await yieldToEventLoop();
      }
      // A chart renders a template that is switched off as a comment, which is no mistake in a folder to validate.
      const isOdd = isNamed || (this.#options.validating ? text.trim() === "" : isEmpty);
      if (count === 0 && isOdd) report("warning", `${name}: It holds no objects. Check what wrote it.`);
      // What is missing may be in the part that cannot be read.
      const ids = new Set(manifests.map(({ id }) => id));

      const kept = isBroken ? (before?.manifests.filter(({ id }) => !ids.has(id)) ?? []) : [];
      files.set(name, { hash, manifests: kept.concat(manifests), problems, isBroken });
    } catch (error) {
      this.#keep(name, error instanceof FileError ? error.message : `${name}: ${messageOf(error)}`, files);
    }
  }

  #keep(name: string, message: string, files: Map<string, FileState>): void {
    const manifests = this.#files.get(name)?.manifests ?? [];
    files.set(name, { hash: undefined, manifests, problems: [problem("error", name, message)], isBroken: true });
  }
}

function problem(severity: Problem["severity"], name: string, message: string): Problem {
  return { severity, source: `manifests:${name === stdinName ? "-" : name}`, message };
}
