/** The macros whose values the configuration gives, and how a word with macros is written for Muster. */
import type { Piece, Word } from "./command-line.js";
import type { NagiosObject } from "./inheritance.js";
import type { Monitored, Site } from "./site.js";

/** Nagios's own macros, whose values may change while it runs. Any other `$NAME$` is plain text to it. */
const nagiosMacro =
  /^((LAST|LONG|MAX|TOTAL)?(HOST|SERVICE)[A-Z]+|(CONTACT|NOTIFICATION)[A-Z]+\d?|(LONG|SHORT)DATETIME|DATE|TIMET?|(IS|NEXT)VALIDTIME|[A-Z]+FILE|TEMPPATH|(PROCESS|EVENT)STARTTIME)(:.*)?$/;

/** The directives behind the macros of an object, after `HOST`, `SERVICE` or `CONTACT`. The first that is set counts. */
const directives = new Map(
  Object.entries({
    HOSTNAME: ["host_name"],
    HOSTADDRESS: ["address", "host_name"],
    HOSTALIAS: ["alias", "host_name"],
    HOSTDISPLAYNAME: ["display_name", "host_name"],
    HOSTNOTES: ["notes"],
    HOSTNOTESURL: ["notes_url"],
    HOSTACTIONURL: ["action_url"],
    SERVICEDESC: ["service_description"],
    SERVICEDISPLAYNAME: ["display_name", "service_description"],
    SERVICENOTES: ["notes"],
    SERVICENOTESURL: ["notes_url"],
    SERVICEACTIONURL: ["action_url"],
    CONTACTNAME: ["contact_name"],
    CONTACTALIAS: ["alias", "contact_name"],
    CONTACTEMAIL: ["email"],
    CONTACTPAGER: ["pager"],
    ...Object.fromEntries([1, 2, 3, 4, 5, 6].map((number) => [`CONTACTADDRESS${number}`, [`address${number}`]])),
  }),
);

export function isNagiosMacro(name: string): boolean {
  return nagiosMacro.test(name);
}

/** The value that the files give a macro, for a host or service, or for a contact. Undefined if they give none. */
export function configuredMacro(site: Site, name: string, of: Monitored | NagiosObject): Piece | undefined {
  if (/^USER\d+$/.test(name)) {
    const text = site.resources.get(name) ?? "";
    return text === "" || isPath(text, site.resources.get("USER1") ?? "") ? { text } : { text, secret: name };
  }
  if (name === "ADMINEMAIL" || name === "ADMINPAGER") {
    return { text: site.main.get(`admin_${name.slice("ADMIN".length).toLowerCase()}`) ?? "" };
  }
  // `$HOSTADDRESS:db1$` and `$_SERVICEPORT:db1:MySQL$` are about another object.
  const [own = "", otherHost, otherService] = name.split(":");
  const [, custom, kind, rest] = /^(_?)(HOST|SERVICE|CONTACT)(.+)$/.exec(own) ?? [];
  let object: NagiosObject | undefined;
  if (!("kind" in of)) object = kind === "CONTACT" ? of : undefined;
  else if (kind === "HOST") object = site.hosts.get(otherHost || of.host)?.object;
  else if (kind === "SERVICE")
    object = site.services.get(otherHost || of.host)?.get(otherService ?? of.description)?.object;
  if (object === undefined) return undefined;
  const { fields } = object;
  const text = custom
    ? fields.get(`_${rest}`)
    : directives.get(own)?.reduce((found, key) => found || (fields.get(key) ?? ""), "");
  return text === undefined ? undefined : { text };
}

const usualTopFolder = /^(usr|opt|etc|var|home|srv|s?bin|lib(64)?|run|tmp)$/;

/** A path is no secret. But `/hooks/abc123` is, so a path must start as the plugins' folder does, or in a usual folder. */
function isPath(text: string, pluginFolder: string): boolean {
  if (text === pluginFolder) return text.startsWith("/");
  const top = text.split("/")[1] ?? "";
  return /^(\/[\w.+-]*)+$/.test(text) && (usualTopFolder.test(top) || top === pluginFolder.split("/")[1]);
}

/** Stands for a `%` of plain text while a word is put together. */
const percent = "\uFDD2";
/** It is always empty, and so keeps apart two `%` that would else enclose a variable's name. */
const separator = "$ARG32$";
const riskyPercent = new RegExp(
  `${percent}(?=[%${percent}]|(?!\\d[\\dA-F])[A-Z\\d_]+(:[1-4])?[%${percent}])|%(?=[%${percent}])`,
  "g",
);

/** Writes a word for a host's check, in which `$` and `%` have a meaning. */
export function forHostCheck(word: Word): string {
  return word
    .map(({ text, macro }) => macro ?? escapeDollars(text).replaceAll("%", percent))
    .join("")
    .replace(riskyPercent, () => `%${separator}`)
    .replaceAll(percent, "%");
}

export function escapeDollars(text: string): string {
  return text.replaceAll("$", () => "$$");
}
