/** From a Nagios configuration to Muster's files. */
import { resolve } from "node:path";
import { readPeriod } from "../../alerting/period.js";
import type { Mapping } from "../../integration/value.js";
import { messageOf } from "../../runtime/errors.js";
import { groupBy } from "../../runtime/group-by.js";
import { Checks } from "./checks.js";
import { Commands, scriptsFolder, secretsFolder } from "./commands.js";
import { Contacts } from "./contacts.js";
import { type Configuration, readConfiguration } from "./files.js";
import { hostEntry, importHosts } from "./hosts.js";
import { noteLeftovers } from "./leftovers.js";
import { type Note, Notes } from "./notes.js";
import { checkFileText, hostFileText, settingsText } from "./output.js";
import { Periods } from "./periods.js";
import { Site } from "./site.js";
import { checkFilesOf } from "./targets.js";

interface ImportOptions {
  /** Where the files will be. Handles name the files of secrets by their whole paths. */
  readonly folder: string;
  /** What stands for `/` in the configuration's paths. */
  readonly root?: string | undefined;
  /** The zone of the periods, unless the configuration names one. */
  readonly localZone: string;
  /** The URL of the mail server. By default that of this machine. */
  readonly mailServer?: string | undefined;
}

export interface ImportedSite {
  /** The text of each file, by its path in the folder. */
  readonly files: Readonly<Record<string, string>>;
  /** The paths of those that must be executable. */
  readonly scripts: readonly string[];
  readonly counts: Readonly<Record<"hosts" | "hostChecks" | "services" | "servicesLeftOut" | "instances", number>>;
  readonly notCarried: readonly Note[];
  readonly warnings: readonly Note[];
}

export async function importSite(mainFile: string, options: ImportOptions): Promise<ImportedSite> {
  const configuration = await readConfiguration(mainFile, options.root);
  const exact = convert(configuration, options, true);
  // Each end of a contact's reminders takes a reaction, and a reminder too many is better than a contact left out.
  return exact.lacksReactions ? convert(configuration, options, false) : exact;
}

function convert(
  configuration: Configuration,
  { folder, localZone, mailServer }: ImportOptions,
  endsReminders: boolean,
): ImportedSite & { readonly lacksReactions: boolean } {
  const report = { notCarried: new Notes(), warnings: new Notes() };
  const site = new Site(configuration, report);
  const hosts = importHosts(site);
  const commands = new Commands(site, resolve(folder));
  const periods = new Periods(site, zoneOf(site, localZone));
  const contacts = new Contacts(site, commands, periods, { mailServer, endsReminders });
  const checks = new Checks({ site, hosts, commands, contacts, periods });
  const imported = checks.list();
  const checkFiles = checkFilesOf(site, hosts, imported);
  noteLeftovers(site);
  if (commands.secrets.size > 0) {
    const message = `Each value that is not a path is now a file in ${secretsFolder}/. Keep that folder out of version control, and mend its path in muster.yaml if you move it.`;
    report.warnings.add("the resource file", message);
  }

  const handlerTimeoutS = Number(site.main.get("event_handler_timeout")) || 30;
  const settings = withoutEmpty({
    nagios: withoutEmpty({
      plugin_dirs: [...commands.pluginFolders],
      variables: Object.fromEntries(commands.variables),
    }),
    periods: periods.setting(),
    reactions: contacts.reactions,
    event_handlers: Object.fromEntries(checks.handlers),
    ...(checks.handlers.size > 0 && handlerTimeoutS !== 30 && { event_handler_timeout: handlerTimeoutS }),
  });
  const scripts = new Map(Array.from(commands.scripts, ([text, name]) => [`${scriptsFolder}/${name}`, text]));
  const files = Object.fromEntries([
    ["muster.yaml", settingsText(settings)],
    ...Array.from(
      groupBy(hosts.values(), ({ file }) => file),
      ([file, own]) => [`hosts.d/${file}`, hostFileText(own.map((host) => hostEntry(host, hosts)))],
    ),
    ...checkFiles.map((file) => [`conf.d/${file.path}`, checkFileText(file)]),
    ...Array.from(commands.secrets, ([name, value]) => [`${secretsFolder}/${name}`, value]),
    ...(commands.secrets.size > 0 ? [[`${secretsFolder}/.gitignore`, "*\n"]] : []),
    ...scripts,
  ]);
  const services = imported.filter(({ monitored }) => monitored.kind === "service").length;
  const counts = {
    hosts: hosts.size,
    hostChecks: imported.length - services,
    services,
    servicesLeftOut: [...site.monitored()].length - hosts.size - services,
    instances: checkFiles.reduce((sum, file) => sum + file.checks.length, 0),
  };
  const notes = { notCarried: report.notCarried.list(), warnings: report.warnings.list() };
  return { files, scripts: [...scripts.keys()], counts, ...notes, lacksReactions: contacts.lacksReactions };
}

/** Nagios reads its periods in the zone of `use_timezone`, or else in that of its machine. */
function zoneOf({ main, report }: Site, localZone: string): string {
  const zone = main.get("use_timezone")?.replace(/^:/, "") ?? "";
  try {
    if (zone !== "" && readPeriod(["24x7", zone])) return zone;
  } catch (error) {
    report.notCarried.add("the main file", `use_timezone: ${messageOf(error)}`);
  }
  report.warnings.add(
    "the main file",
    `Periods are in ${localZone}, the time zone of this machine. If Nagios has another, set TZ and import again.`,
  );
  return localZone;
}

function withoutEmpty(mapping: Mapping): Mapping {
  const isEmpty = ([, value]: [string, unknown]): boolean =>
    typeof value === "object" && Object.keys(value ?? {}).length === 0;
  return Object.fromEntries(Object.entries(mapping).filter((entry) => !isEmpty(entry)));
}
