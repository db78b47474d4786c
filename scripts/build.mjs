// Compiles src/ into dist/, copies the files that are not TypeScript, such as the status page, and links the command.
import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const { status } = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc"], { stdio: ["ignore", 2, 2] });
cpSync("src", "dist", { recursive: true, filter: (path) => !path.endsWith(".ts") });
await import("./bundle.mjs");
chmodSync("dist/cli/main.js", 0o755);
if (status !== 0) process.exit(1);
writeFileSync("dist/.built", "");
