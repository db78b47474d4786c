import { cpSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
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
