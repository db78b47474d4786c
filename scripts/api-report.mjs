// Records the public surface in docs/api/: each entry point's declarations, and every command with its flags.
// With --check it changes nothing, and fails if a file is out of step. It reads dist/, so build first.
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { Extractor, ExtractorConfig } from "@microsoft/api-extractor";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const fresh = mkdtempSync(join(tmpdir(), "muster-api-"));
process.on("exit", () => rmSync(fresh, { recursive: true }));

const unnamed = new Map();
const quiet = { default: { logLevel: "none", addToApiReportFile: false } };
for (const [path, { types }] of Object.entries(JSON.parse(readFileSync("package.json", "utf8")).exports)) {
  if (types === undefined) continue;
  const compilerOptions = { target: "es2023", module: "nodenext", types: ["node"], skipLibCheck: true };
  const configObject = {
    projectFolder: resolve("."),
    mainEntryPointFilePath: resolve(types),
    compiler: { overrideTsconfig: { compilerOptions, files: [types] } },
    newlineKind: "lf",
    apiReport: {
      enabled: true,
      reportFileName: path.slice(2) || "index",
      reportFolder: fresh,
      reportTempFolder: fresh,
    },
    messages: {
      extractorMessageReporting: {
        ...quiet,
        "ae-forgotten-export": { logLevel: "warning", addToApiReportFile: false },
      },
      tsdocMessageReporting: quiet,
    },
  };
  const config = ExtractorConfig.prepare({ configObject, packageJsonFullPath: resolve("package.json") });
  const messageCallback = (message) => {
    if (message.messageId === "ae-forgotten-export") unnamed.set(/"(.+?)(_\d)?"/.exec(message.text)[1], path);
    message.handled = message.logLevel !== "error";
  };
  if (!Extractor.invoke(config, { localBuild: true, messageCallback }).succeeded) process.exitCode = 1;
}

// A user must be able to name each type that a public signature has, from one entry point or another.
const reports = readdirSync(fresh).map((name) => readFileSync(join(fresh, name), "utf8"));
for (const [name, path] of unnamed) {
  if (reports.some((report) => new RegExp(`^export ([a-z ]+|\\{ \\w+ as) ${name}\\b`, "m").test(report))) continue;
  console.error(`A signature of the entry point "${path}" has the type ${name}. Export it, or mark its use @internal.`);
  process.exitCode = 1;
}

function helpOf(words) {
  const help = String(execFileSync(process.execPath, ["dist/cli/main.js", ...words, "--help"]));
  const names = help.split("\nCommands:\n")[1]?.match(/(?<=^ {2})(?!help\b)[a-z-]+/gm) ?? [];
  const own = `## ${["muster", ...words].join(" ")}\n\n\`\`\`text\n${help}\`\`\`\n`;
  return [own, ...names.flatMap((name) => helpOf([...words, name]))];
}
writeFileSync(join(fresh, "commands.md"), ["# Commands\n", ...helpOf([])].join("\n"));

mkdirSync("docs/api", { recursive: true });
for (const name of readdirSync(fresh)) {
  const path = `docs/api/${name}`;
  const text = readFileSync(join(fresh, name), "utf8").replace(/^ *\/\/ (@public|\(undocumented\)).*\n/gm, "");
  if (!process.argv.includes("--check")) writeFileSync(path, text);
  else if (readFileSync(path, "utf8") !== text) {
    console.error(`${path} is out of step. If the change is meant, and breaks nobody, run: npm run generate`);
    process.exitCode = 1;
  }
}
