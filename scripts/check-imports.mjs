// Holds the layering of src/: imports point down this list, only cli/ touches `process`, and nothing sets a V8 flag.
// Usage: node scripts/check-imports.mjs [FOLDER]
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, normalize, sep } from "node:path";

const layers = [
  ["cli"],
  ["migration"],
  ["agent"],
  ["api"],
  ["alerting"],
  ["clusterchecks"],
  ["runner"],
  ["checks", "python", "outputs"],
  ["collector"],
  ["providers", "listeners"],
  ["autodiscovery"],
  ["scheduler"],
  ["kubernetes", "etcd", "nagios", "secrets"],
  ["transport"],
  ["state"],
  ["integration"],
  ["runtime"],
];
// An embedder who passes no options expects %%env_NAME%% to read its environment.
const readsEnvironment = join("autodiscovery", "variables.ts");

const touchesProcess =
  /(?<![\w.#-])process\.(env|argv|exit|exitCode|on|once|cwd|chdir|std(in|out|err)|pid|execPath)\b|"node:process"/;
const root = process.argv[2] ?? "src";
const folderOf = (file) => (file.includes(sep) ? file.split(sep)[0] : "");
const depthOf = (folder) => layers.findIndex((layer) => layer.includes(folder));

const faults = [];
for (const file of readdirSync(root, { recursive: true }).filter((name) => /\.tsx?$/.test(name))) {
  const from = folderOf(file);
  const code = readFileSync(join(root, file), "utf8").replace(/^\s*(\/\/|\/?\*).*$/gm, "");
  if (from !== "" && depthOf(from) < 0) faults.push(`${file}: ${from}/ is not a layer; add it to this script`);
  if (from !== "cli" && file !== readsEnvironment && touchesProcess.test(code)) {
    faults.push(`${file}: only cli/ may touch process; take what you need as an option`);
  }
  if (code.includes("setFlagsFromString")) {
    faults.push(`${file}: V8's own threads read its flags, and a change can crash the process; leave them alone`);
  }
  for (const [, target] of code.matchAll(/(?:from |import |import\()"(\.[^"]+)"/g)) {
    const to = folderOf(normalize(join(dirname(file), target)));
    if (from !== "" && to !== from && depthOf(to) <= depthOf(from)) {
      faults.push(`${file}: ${from}/ may not import ${target}; imports point down the layers`);
    }
  }
}
for (const fault of faults) console.error(fault);
process.exit(faults.length > 0 ? 1 : 0);
