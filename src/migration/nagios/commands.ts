/** Turns Nagios's commands into lists of words, and gathers the settings that those need. */
import { basename, dirname, join, normalize } from "node:path";
import { defaultPluginFolders } from "../../checks/nagios/schema.js";
import { unreplacedIn } from "../../nagios/macros.js";
import { expandLine, type Piece, splitCall, splitWords, textOf, type Word } from "./command-line.js";
import type { ImportedHost } from "./hosts.js";
import type { NagiosObject } from "./inheritance.js";
import { configuredMacro, escapeDollars, forHostCheck, isNagiosMacro } from "./macros.js";
import { slug, UniqueNames } from "./names.js";
import { asScript } from "./shell-script.js";
import type { Monitored, Site } from "./site.js";

/** In the folder of the import. */
export const [secretsFolder, scriptsFolder] = ["secrets", "plugins"];
/** As a folder of plugins, one of these would let any check run a shell, `sudo` or `rm`. */
const systemFolder = /^(\/usr(\/local)?)?\/s?bin$/;

export class Commands {
  /** The first is the site's usual one, whose plugins are written by their names alone. */
  readonly pluginFolders: Set<string>;
  /** The setting `nagios.variables`. */
  readonly variables = new Map<string, string>();
  /** The content of each file of a secret, by its name. */
  readonly secrets = new Map<string, string>();
  /** The name of each plugin that stands for a command line, by the plugin's text. */
  readonly scripts = new Map<string, string>();
  readonly #site: Site;
  readonly #folder: string;
  readonly #scriptNames = new UniqueNames();
  readonly #secretNames = new UniqueNames();
  readonly #namesBySecret = new Map<string, string>();

  /** `folder` is the whole path of the import's folder. */
  constructor(site: Site, folder: string) {
    this.#site = site;
    this.#folder = folder;
    const usual = site.resources.get("USER1") ?? "";
    this.pluginFolders = new Set([usual.startsWith("/") ? join(usual, ".") : (defaultPluginFolders[0] as string)]);
  }

  /** The `command` of a check. Undefined, with a note, if it cannot be carried over. */
  forCheck(monitored: Monitored, host: ImportedHost): string[] | undefined {
    const { object } = monitored;
    const unknown: string[] = [];
    const call = this.#expand(object, object.fields.get("check_command") ?? "", (name) => {
      const piece = configuredMacro(this.#site, name, monitored);
      if (piece === undefined && isNagiosMacro(name)) unknown.push(name);
      return piece && { ...piece, macro: hostMacro(name, piece.text, host) };
    });
    if (call === undefined) return undefined;
    if (unknown.length > 0) {
      const message = `The check is left out: its command "${call.name}" needs $${unknown[0]}$, which Muster does not give to plugins.`;
      return void this.#site.report.notCarried.add(object.place, message);
    }
    const split = splitWords(call.line);
    if ("words" in split) this.#noteUnreplaced(call, split.words);
    const write = (word: Word): string => forHostCheck(word.map((piece) => this.#withVariable(piece)));
    const [program = [], ...args] = "words" in split ? split.words : [];
    const path = normalize(textOf(program));
    const [usual] = this.pluginFolders;
    const isPlugin = path.startsWith("/") && (dirname(path) === usual || !systemFolder.test(dirname(path)));
    if (isPlugin && !program.some(({ secret }) => secret)) {
      const kept = new Set(args.flat());
      for (const { macro } of call.line.filter((piece) => piece.macro?.startsWith("%") && !kept.has(piece))) {
        const message = `Where a host's ${macro?.slice(1, -1)} is empty or several words, its value is written out in the check, since a variable is always one word.`;
        this.#site.report.warnings.add(call.place, message);
      }
      this.pluginFolders.add(dirname(path));
      return [forHostCheck([{ text: dirname(path) === usual ? basename(path) : path }]), ...args.map(write)];
    }
    const cause =
      "needsShell" in split ? `needs a shell, as its line has ${split.needsShell}` : "runs a program that is no plugin";
    const { script, parameters } = asScript(call.line);
    return [this.#addScript(call, script, cause), ...parameters.map(write)];
  }

  /**
   * The words of an event handler or a notification command, which Muster gives the macros in `live`.
   * Undefined, with a note, if there is no such command.
   */
  forProgram(written: string, of: Monitored | NagiosObject, live: ReadonlySet<string>): string[] | undefined {
    const { notCarried, warnings } = this.#site.report;
    const unknown: string[] = [];
    const call = this.#expand("kind" in of ? of.object : of, written, (name) => {
      // Any plain word will do as the text, since the value is put in after the line has been split.
      if (live.has(name)) return { text: "x", macro: `$${name}$` };
      const piece = configuredMacro(this.#site, name, of);
      if (piece !== undefined || !(isNagiosMacro(name) || /^_(HOST|SERVICE|CONTACT)/.test(name))) return piece;
      unknown.push(`$${name}$`);
      return { text: "" };
    });
    if (call === undefined) return undefined;
    const write = (word: Word): string =>
      word
        .map(
          ({ text, macro, secret }) =>
            macro ?? (secret && !isFlag(text) ? this.#handle(secret, text) : escapeDollars(text)),
        )
        .join("");
    const split = splitWords(call.line);
    const [program] = "words" in split ? split.words : [];
    const needsShell = "needsShell" in split ? split.needsShell : /^\w+=/.test(textOf(program ?? [])) && "a variable";
    if (unknown.length > 0) {
      notCarried.add(call.place, `The command "${call.name}" gets nothing for ${[...new Set(unknown)].join(", ")}.`);
    }
    if ("words" in split && !needsShell) return split.words.map(write);
    const message = `The command "${call.name}" needs a shell, as its line has ${needsShell}. It runs through /bin/sh, which gets the macros as parameters.`;
    warnings.add(call.place, message);
    const { script, parameters } = asScript(call.line);
    return ["/bin/sh", "-c", escapeDollars(script), call.name, ...parameters.map(write)];
  }

  #expand(user: NagiosObject, written: string, pieceFor: (macro: string) => Piece | undefined): Call | undefined {
    const [name, ...args] = splitCall(written);
    const command = this.#site.commands.get(name);
    const line = command?.fields.get("command_line");
    if (command && line) return { name, place: command.place, line: expandLine(line, args, pieceFor) };
    this.#site.report.notCarried.add(user.place, `There is no command "${name}", so what calls it is left out.`);
    return undefined;
  }

  #addScript({ name, place }: Call, line: string, cause: string): string {
    const text = `#!/bin/sh\n# The Nagios command ${slug(name)}.\n${line}\n`;
    // The prefix keeps it from being hidden by a plugin of the command's name.
    const file = this.scripts.get(text) ?? `${this.#scriptNames.take(`run-${slug(name)}`)}.sh`;
    this.scripts.set(text, file);
    this.pluginFolders.add(join(this.#folder, scriptsFolder));
    const message = `The command "${name}" ${cause}. It is now the script ${scriptsFolder}/${file}, which every runner needs.`;
    this.#site.report.warnings.add(place, message);
    return file;
  }

  /** Nagios leaves a macro that it does not know, and one in the value of another, as it is written. */
  #noteUnreplaced({ name, place }: Call, words: readonly Word[]): void {
    const texts = words.map((word) => textOf(word.filter(({ secret }) => secret === undefined)));
    for (const macro of texts.flatMap(unreplacedIn)) {
      const message = `The command "${name}" passes $${macro}$ to its plugin as it is written, as it does in Nagios. "muster validate" warns of that until you give it a value.`;
      this.#site.report.warnings.add(place, message);
    }
  }

  /** Checks name a secret by a variable, so that its handle is written once. */
  #withVariable(piece: Piece): Piece {
    if (piece.secret === undefined || isFlag(piece.text)) return piece;
    const name = this.#secretName(piece.secret, piece.text);
    this.variables.set(name, this.#handle(piece.secret, piece.text));
    return { text: piece.text, macro: `%${name}%` };
  }

  #handle(resource: string, text: string): string {
    return `ENC[file@${join(this.#folder, secretsFolder, this.#secretName(resource, text))}]`;
  }

  /** A resource such as `-u monitor -p hunter2` gives several words, and each but a flag is a secret of its own. */
  #secretName(resource: string, text: string): string {
    const key = `${resource} ${text}`;
    const name = this.#namesBySecret.get(key) ?? this.#secretNames.take(resource).replace("-", "_");
    this.#namesBySecret.set(key, name);
    this.secrets.set(name, text);
    return name;
  }
}

interface Call {
  readonly name: string;
  readonly place: string;
  readonly line: Word;
}

function isFlag(text: string): boolean {
  return /^(-[A-Za-z]|--[a-z]+(-[a-z]+)*)$/.test(text);
}

/** What gives the same text in Muster, and the right one for another host. */
function hostMacro(name: string, text: string, host: ImportedHost): string | undefined {
  const values = new Map([
    ["HOSTNAME", host.name],
    ["HOSTADDRESS", host.address],
    ["HOSTALIAS", host.alias || host.name],
  ]);
  if (values.get(name) === text) return `$${name}$`;
  const variable = name.slice("_HOST".length);
  return name.startsWith("_HOST") && host.variables.has(variable) ? `%${variable}%` : undefined;
}
