/** Turns Nagios's commands into lists of words, and gathers the settings that those need. */
import { basename, dirname, join, normalize } from "node:path";
import { defaultPluginFolders } from "../../checks/nagios/schema.js";
import { expandLine, type Piece, splitCall, splitWords, textOf, type Word, withParameters } from "./command-line.js";
import type { ImportedHost } from "./hosts.js";
import type { NagiosObject } from "./inheritance.js";
import { configuredMacro, escapeDollars, forHostCheck, isNagiosMacro } from "./macros.js";
import { UniqueNames } from "./names.js";
import type { Monitored, Site } from "./site.js";

const shell = ["/bin/sh", "-c"];

export class Commands {
  /** The first is the site's usual one, whose plugins are written by their names alone. */
  readonly pluginFolders: Set<string>;
  /** The setting `nagios.variables`. */
  readonly variables = new Map<string, string>();
  /** The content of each file of a secret, by its name. */
  readonly secrets = new Map<string, string>();
  readonly #site: Site;
  readonly #secretsFolder: string;
  readonly #secretNames = new UniqueNames();
  readonly #namesBySecret = new Map<string, string>();

  constructor(site: Site, secretsFolder: string) {
    this.#site = site;
    this.#secretsFolder = secretsFolder;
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
    const write = (word: Word): string => forHostCheck(word.map((piece) => this.#withVariable(piece)));
    const split = splitWords(call.line);
    const [program = [], ...args] = "words" in split ? split.words : [];
    const path = normalize(textOf(program));
    if (path.startsWith("/") && !program.some(({ secret }) => secret)) {
      const kept = new Set(args.flat());
      for (const { macro } of call.line.filter((piece) => piece.macro?.startsWith("%") && !kept.has(piece))) {
        const message = `Where a host's ${macro?.slice(1, -1)} is empty or several words, its value is written out in the check, since a variable is always one word.`;
        this.#site.report.warnings.add(call.place, message);
      }
      const [usual] = this.pluginFolders.add(dirname(path));
      return [forHostCheck([{ text: dirname(path) === usual ? basename(path) : path }]), ...args.map(write)];
    }
    this.#noteShell(call, "needsShell" in split ? split.needsShell : "no full path of a program");
    this.pluginFolders.add("/bin");
    return [...shell, write(call.line)];
  }

  /**
   * The words of an event handler or a notification command, which Muster gives the macros in `live`.
   * Undefined, with a note, if there is no such command.
   */
  forProgram(written: string, of: Monitored | NagiosObject, live: ReadonlySet<string>): string[] | undefined {
    const { notCarried } = this.#site.report;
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
    this.#noteShell(call, String(needsShell));
    const { script, parameters } = withParameters(call.line);
    return [...shell, write(script), call.name, ...parameters];
  }

  #expand(user: NagiosObject, written: string, pieceFor: (macro: string) => Piece | undefined): Call | undefined {
    const [name, ...args] = splitCall(written);
    const command = this.#site.commands.get(name);
    const line = command?.fields.get("command_line");
    if (command && line) return { name, place: command.place, line: expandLine(line, args, pieceFor) };
    this.#site.report.notCarried.add(user.place, `There is no command "${name}", so what calls it is left out.`);
    return undefined;
  }

  #noteShell({ name, place }: Call, cause: string): void {
    const message = `The command "${name}" needs a shell, as its line has ${cause}. It runs through /bin/sh. A script would be easier to keep.`;
    this.#site.report.warnings.add(place, message);
  }

  /** Checks name a secret by a variable, so that its handle is written once. */
  #withVariable(piece: Piece): Piece {
    if (piece.secret === undefined || isFlag(piece.text)) return piece;
    const name = this.#secretName(piece.secret, piece.text);
    this.variables.set(name, this.#handle(piece.secret, piece.text));
    return { text: piece.text, macro: `%${name}%` };
  }

  #handle(resource: string, text: string): string {
    return `ENC[file@${join(this.#secretsFolder, this.#secretName(resource, text))}]`;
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
