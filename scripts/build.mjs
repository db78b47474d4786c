// Compiles src/ into dist/, copies the files that are not TypeScript, and links the command and the status page.
import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, existsSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const { status } = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc"], { stdio: ["ignore", 2, 2] });
const isCache = (path) => /__pycache__|\.(mypy|ruff|pytest)_cache/.test(path);
const isCompiled = (path) => /\.ts$|^src[\\/]api[\\/]page$/.test(path);
cpSync("src", "dist", { recursive: true, filter: (path) => !isCompiled(path) && !isCache(path) });
// The worker's folder comes first on Python's import path, so a module that is left over would hide a user's own.
for (const path of readdirSync("dist", { recursive: true })) {
  const isStale = /\.py$|^python[\\/]worker[\\/]/.test(path) && !existsSync(`src/${path}`);
  if (isStale || isCache(path)) rmSync(`dist/${path}`, { recursive: true, force: true });
}
await import("./bundle.mjs");
await import("./bundle-page.mjs");
chmodSync("dist/cli/main.js", 0o755);
if (status !== 0) process.exit(1);
writeFileSync("dist/.built", "");
