// Compiles src/ into dist/ and copies the files that are not TypeScript, such as the status page.
import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, existsSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const { status } = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc"], { stdio: ["ignore", 2, 2] });
cpSync("src", "dist", { recursive: true, filter: (path) => !path.endsWith(".ts") });
if (existsSync("dist/cli/main.js")) chmodSync("dist/cli/main.js", 0o755);
if (status !== 0) process.exit(1);
writeFileSync("dist/.built", "");
