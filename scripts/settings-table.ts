// Writes the tables of docs/configuration.md from the settings themselves: npx tsx scripts/settings-table.ts
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Setting } from "../src/agent/settings/setting.js";
import { settingGroups } from "../src/agent/settings/table.js";

export const configurationPage = fileURLToPath(new URL("../docs/configuration.md", import.meta.url));
const marker = "<!-- Written by scripts/settings-table.ts from here on. -->\n";
const types = { paths: "list of paths", structure: "YAML or JSON" } as Record<string, string>;

function row(key: string, { kind, fallback, doc }: Setting<unknown>): string {
  const written = typeof fallback === "object" ? JSON.stringify(fallback) : String(fallback ?? "");
  const shown = kind === "duration" && written !== "" ? `${Number(fallback) / 1000}s` : written;
  const cell = ["", "[]", "{}"].includes(shown) ? "" : `\`${shown}\``;
  return `| \`${key}\` | ${types[kind] ?? kind} | ${cell} | ${doc.replaceAll("|", "\\|")} |\n`;
}

/** The page with its tables brought up to date. */
export function withSettingTables(page: string): string {
  const sections = Object.entries(settingGroups).map(([title, group]) => {
    const rows = Object.entries(group).map(([key, setting]) => row(key, setting));
    return `\n### ${title}\n\n| Key | Type | Default | Meaning |\n| --- | --- | --- | --- |\n${rows.join("")}`;
  });
  return page.split(marker)[0] + marker + sections.join("");
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(configurationPage, withSettingTables(readFileSync(configurationPage, "utf8")));
}
