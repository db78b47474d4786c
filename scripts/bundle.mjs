// Links the command into a few files. Node takes about a millisecond to load a module, and an agent needs over 300.
// The library keeps its one file per module.
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { isBuiltin } from "node:module";
import { relative } from "node:path";
import { build } from "rolldown";

/** The dependencies that every start loads. They are linked in with their own, and the others stay in node_modules. */
const linked = [
  "@peculiar/x509",
  "chardet",
  "commander",
  "iconv-lite",
  "p-queue",
  "pbf",
  "pino",
  "reflect-metadata",
  "undici",
  "valibot",
  "ws",
  "xxhash-wasm",
  "yaml",
];

function isExternal(id, importer) {
  if (isBuiltin(id)) return true;
  return /^[@\w][\w/.-]*$/.test(id) && /\.ts$/.test(importer ?? "") && !linked.includes(id);
}

/** Each module goes on finding files from its own place in dist/. Every output lies one folder below that. */
const keepModuleUrls = {
  name: "keep-module-urls",
  transform(code, path) {
    if (!path.endsWith(".ts")) return undefined;
    const place = `../${relative("src", path).replaceAll("\\", "/").replace(/ts$/, "js")}`;
    return code.replaceAll("import.meta.url", `new URL(${JSON.stringify(place)}, import.meta.url).href`);
  },
};

const { output } = await build({
  input: { "cli/main": "src/cli/main.ts" },
  platform: "node",
  external: isExternal,
  preserveEntrySignatures: false,
  plugins: [keepModuleUrls],
  output: { dir: "dist", chunkFileNames: "bundle/[name]-[hash].js", comments: false },
});

// An agent that runs from an earlier build may still load one of its parts.
for (const name of readdirSync("dist/bundle")) {
  if (statSync(`dist/bundle/${name}`).mtimeMs < Date.now() - 3_600_000) rmSync(`dist/bundle/${name}`);
}

const modules = output.flatMap(({ moduleIds = [] }) => moduleIds);
const packages = new Set(modules.flatMap((id) => /^.*node_modules.(@[^\\/]+.)?[^\\/]+/.exec(id)?.[0] ?? []));
writeFileSync("dist/bundle/LICENSES", [...packages].map(licenceOf).sort().join("\n"));

function licenceOf(folder) {
  const { name, version } = JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));
  const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
  if (file === undefined) throw new Error(`${name} has no licence file, so it cannot be linked into the command.`);
  return `=== ${name} ${version} ===\n\n${readFileSync(`${folder}/${file}`, "utf8")}`;
}
