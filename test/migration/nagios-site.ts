import { accessSync, constants, cpSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { discoverOffline } from "../../src/agent/offline.js";
import { loadSettings } from "../../src/agent/settings/load.js";
import { nameOf, serviceOf } from "../../src/alerting/subject.js";
import { checksOf } from "../../src/integration/check.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";
import { runCommand } from "../support/muster.js";

export const filesIn = (folder: string) =>
  readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => statSync(join(folder, name)).isFile())
    .sort();

/** A copy of the site in `test/fixtures/nagios`. */
export function hardSite(): string {
  const root = tempFolder();
  cpSync(fileURLToPath(new URL("../fixtures/nagios", import.meta.url)), root, { recursive: true });
  cpSync(join(root, "plugins/record"), join(root, "plugins/contrib/record"));
  for (const name of filesIn(root)) {
    writeFileSync(join(root, name), readFileSync(join(root, name), "utf8").replaceAll("@ROOT@", root));
  }
  return root;
}

/** A copy of a main file that keeps all of Nagios's own files in `folder`, and lets it run as this user. */
export function privateMainFile(text: string, folder: string, more: Record<string, string> = {}): string {
  const files = "log object_cache precached_object status lock temp state_retention debug command".split(" ");
  const own = {
    ...Object.fromEntries(files.map((name) => [`${name}_file`, join(folder, name)])),
    ...Object.fromEntries(["temp_path", "check_result_path", "log_archive_path"].map((name) => [name, folder])),
    query_socket: join(folder, "query"),
    nagios_user: userInfo().username,
    nagios_group: String(userInfo().gid),
    check_for_updates: "0",
    use_syslog: "0",
    ...more,
  };
  const kept = text.split("\n").filter((line) => !((line.split("=")[0] ?? "") in own));
  const path = join(folder, "private.cfg");
  writeFileSync(path, [...kept, ...Object.entries(own).map((entry) => entry.join("=")), ""].join("\n"));
  return path;
}

/** The main file of Debian's `nagios4-common`. Only root may read its resource file, so others get that file's one line. */
export function debianSample(): string {
  const [folder, text] = [tempFolder(), readFileSync("/etc/nagios4/nagios.cfg", "utf8")];
  try {
    accessSync("/etc/nagios4/resource.cfg", constants.R_OK);
    return privateMainFile(text, folder);
  } catch {
    writeFileSync(join(folder, "resource.cfg"), "$USER1$=/usr/lib/nagios/plugins\n");
    return privateMainFile(text, folder, { resource_file: "resource.cfg" });
  }
}

/** Imports a site, and resolves the result as a cluster agent would. Checks are keyed by `host/name`. */
export async function imported(mainFile: string, ...args: string[]) {
  const out = tempFolder();
  const { code, stdout, stderr } = await runCommand(["import", "nagios", mainFile, "--out", out, ...args]);
  expect([code, stderr]).toEqual([0, ""]);
  const loaded = await loadSettings({ file: join(out, "muster.yaml"), env: {}, flags: [] });
  const settings = { ...loaded.settings, confd_path: join(out, "conf.d"), "python.enabled": false };
  const { configs, problems } = await discoverOffline(testContext(settings));
  const all = configs.flatMap((config) => checksOf(config));
  const checks = new Map(all.map((check) => [`${serviceOf(check)}/${nameOf(check)}`, check]));
  expect(checks.size).toBe(all.length);
  const read = (name: string) => readFileSync(join(out, name), "utf8");
  const report = read("import-report.txt").replace(/\s+/g, " ");
  return { out, stdout, settings, checks, read, report, problems: [...loaded.problems, ...problems] };
}
