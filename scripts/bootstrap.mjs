// Lets `npm start` and `npm test` work on a fresh clone: installs and builds whatever is missing or stale.
import { spawnSync } from "node:child_process";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command) {
  const { status } = spawnSync(command, { shell: true, stdio: ["ignore", 2, 2] });
  if (status !== 0) process.exit(status ?? 1);
}

// The published package has no sources: it is already built.
if (changedAt("src") > 0) {
  if (changedAt("node_modules/.package-lock.json") < changedAt("package-lock.json")) {
    run("npm ci --include=dev --ignore-scripts --no-audit --no-fund");
  }
  const builtAt = changedAt("dist/.built");
  if (readdirSync("src", { recursive: true }).some((file) => changedAt(join("src", file)) > builtAt)) {
    run("npm run --silent build");
  }
}
