import { execFile } from "node:child_process";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, it } from "vitest";
import { readNamedCommands } from "../src/agent/named-commands.js";
import { locateYamlDocuments } from "../src/integration/yaml.js";
import { tempFolder } from "./support/folders.js";
import { runCommand, runMuster } from "./support/muster.js";

const pages = ["README.md", "CONTRIBUTING.md", ...readdirSync("docs").map((name) => `docs/${name}`)].filter((path) =>
  path.endsWith(".md"),
);
const read = (path: string) => readFileSync(path, "utf8");
const blocksOf = (page: string, ...languages: string[]) =>
  [...read(page).matchAll(/^```(\w*)\n(.*?)^```$/gms)]
    .filter(([, language]) => languages.includes(language!))
    .map(([, , code]) => code!);
const proseOf = (page: string) => read(page).replace(/^```.*?^```$/gms, "");
const anchorsOf = (page: string) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title!
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
const evaluate = (code: string) => promisify(execFile)(process.execPath, ["--input-type=module", "--eval", code]);

/** Each command's help, from the API report. */
const helps = new Map(
  read("docs/api/commands.md")
    .split(/^## /m)
    .map((section) => [section.split("\n")[0]!, section]),
);

describe.each(pages)("%s", (page) => {
  it("links to pages and headings that exist", () => {
    const broken = [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(target) || (anchor !== "" && !anchorsOf(target).includes(anchor!));
    });
    expect(broken.map(([link]) => link)).toEqual([]);
  });

  it("names commands and flags that exist", () => {
    const spans = [...blocksOf(page, "sh", "console"), ...(proseOf(page).match(/`[^`\n]+`/g) ?? [])].join("\n");
    const uses = spans.matchAll(/(?:^|`|\$ |\| |-- )muster ([a-z]+)( [a-z-]+\b)?([^`#|\n]*)/gm);
    const unknown = [...uses].filter(([use, command, second = ""]) => {
      const help = helps.get(`muster ${command}${second}`) ?? helps.get(`muster ${command}`);
      return help === undefined || (use.match(/ --[\w-]+/g) ?? []).some((flag) => !help.includes(flag));
    });
    expect(unknown.map(([use]) => use)).toEqual([]);
  });

  for (const code of blocksOf(page, "js").filter((text) => text.includes('from "muster-agent'))) {
    it("imports names that are exported", async () => {
      const imports = code.match(/^import [^;]*"muster-agent[^"]*";/gm)!.join("\n");
      expect(await evaluate(imports)).toEqual({ stdout: "", stderr: "" });
    });
  }

  // A block that starts with its file's name is that file. Those of one page are read together, as far as names differ.
  const named = [...blocksOf(page, "yaml"), ...blocksOf(page, "js")].flatMap((text) => {
    const name = /^(?:#|\/\/) (\S+\.(?:yaml|mjs))\n/.exec(text)?.[1] ?? (/^kind: Service$/m.test(text) && "k8s/a.yaml");
    return name ? [[name, text] as const] : [];
  });
  const repeated = named.filter(([name], at) => named.findLastIndex(([other]) => other === name) > at);
  for (const extra of named.length > 0 ? [[], ...repeated.map((file) => [file])] : []) {
    it("has files that Muster accepts", async () => {
      const files = Object.fromEntries([["conf.d/.keep", ""], ["k8s/.keep", ""], ...named, ...extra]);
      const cwd = tempFolder(files);
      const manifests = files["k8s/a.yaml"] ? ["--manifests", "k8s"] : [];
      const run = named.some(([name]) => name.endsWith(".mjs")) ? runMuster : runCommand;
      const { stdout, stderr } = await run(["validate", "--json", "--state-dir", "state", ...manifests], { cwd });
      expect(stderr).toBe("");
      // A page need not show a check for every template that its hosts name, nor use its module in each settings file.
      // Nor need this machine have its plugins.
      const problems = JSON.parse(stdout).problems.filter(
        ({ message }) => !/^No (check has the template|reaction uses)|There is no plugin/.test(message),
      );
      expect(problems).toEqual([]);
      if (files["commands.yaml"]) expect((await readNamedCommands(join(cwd, "commands.yaml"))).size).toBe(1);
    });
  }

  for (const text of blocksOf(page, "yaml", "json")) {
    it("has YAML and JSON that parse", async () => {
      const values: unknown[] = [];
      for await (const { value } of locateYamlDocuments(text)) values.push(value);
      expect(values[0]).toBeTypeOf("object");
    });
  }
});

it("the README's embedding example prints what it says", async () => {
  expect(await evaluate(blocksOf("README.md", "js")[0]!)).toEqual({ stdout: "disk\n", stderr: "" });
});
