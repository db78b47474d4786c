// Links the command into a few files. Node takes about a millisecond to load a module, and an agent needs over 300.
// The library keeps its one file per module, and dependencies stay in node_modules. The exception is commander,
// which took a sixth of a quick command's time to load from there.
import { copyFileSync, readdirSync, rmSync, statSync } from "node:fs";
import { relative } from "node:path";
import { build } from "rolldown";

/** Each group takes its modules and all that they import, unless an earlier group has it. */
const groups = [
  { name: "command", test: /src.cli.(program|commands.\w+)\.ts$/, priority: 2 },
  { name: "agent", test: /src.(cli.(logger|actions.(start|runner))|agent.(sources|settings.load))\.ts$/, priority: 1 },
];

/** Each module goes on finding files from its own place in dist/. Every output lies one folder below that. */
const keepModuleUrls = {
  name: "keep-module-urls",
  transform(code, path) {
    const place = `../${relative("src", path).replaceAll("\\", "/").replace(/ts$/, "js")}`;
    return code.replaceAll("import.meta.url", `new URL(${JSON.stringify(place)}, import.meta.url).href`);
  },
};

/** To import one of Node's own modules is to evaluate all of its lazy exports, and to load what those need. */
const lazyBuiltins = {
  name: "lazy-builtins",
  renderChunk: (code) =>
    code.replace(
      /^import (\{.*\}) from ("node:.*");$/gm,
      (_line, names, id) => `const ${names.replaceAll(" as ", ": ")} = process.getBuiltinModule(${id});`,
    ),
};

/** Commander wants this for subcommands that are programs of their own, and Muster has none. */
const noSubprograms = {
  name: "no-subprograms",
  transform: (code, path) =>
    path.includes("node_modules") ? code.replace("require('node:child_process')", "undefined") : undefined,
};

await build({
  input: { "cli/main": "src/cli/main.ts" },
  platform: "node",
  external: /^(node:|@|(?!commander$)[\w-]+$)/,
  preserveEntrySignatures: false,
  plugins: [keepModuleUrls, noSubprograms, lazyBuiltins],
  output: { dir: "dist", chunkFileNames: "bundle/[name]-[hash].js", comments: false, codeSplitting: { groups } },
});

// An agent that runs from an earlier build may still load one of its parts.
for (const name of readdirSync("dist/bundle")) {
  if (statSync(`dist/bundle/${name}`).mtimeMs < Date.now() - 3_600_000) rmSync(`dist/bundle/${name}`);
}
copyFileSync("node_modules/commander/LICENSE", "dist/bundle/commander-LICENSE");
