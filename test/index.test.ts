import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { describe, expect, it } from "vitest";
import { FileProvider } from "../src/index.js";
import { recorded } from "./autodiscovery/harness.js";
import { tempFolder } from "./support/folders.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const read = (path: string) => readFileSync(root + path, "utf8");
const blocksOf = (text: string, language: string) =>
  Array.from(text.matchAll(new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, "gs")), ([, code]) => code!);
/** Runs in the checkout, where `muster-agent` names the built package. */
const node = (...args: string[]) => promisify(execFile)(process.execPath, args, { cwd: root });
const evaluate = (code: string) => node("--input-type=module", "--eval", code);

describe("the package", () => {
  it("loads no network code, and no library but those for hashes, queues and text", async () => {
    const hook = `export function resolve(name, context, next) {
      if (!/^(\\.|file:|node:|(muster-agent|xxhash-wasm|p-queue|p-timeout|eventemitter3|chardet|iconv-lite)$)/.test(name) ||
        /^node:(https?|http2|net|tls)$|\\/(kubernetes|api)\\//.test(name)) throw new Error("It loads " + name);
      return next(name, context);
    }`;
    const importing = (name: string) =>
      evaluate(`(await import("node:module")).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
        await import("${name}");`);
    await expect(importing("./dist/transport/client.js")).rejects.toThrow("It loads");
    expect((await importing("muster-agent")).stdout).toBe("");
  });

  it("runs the embedding example, logging nothing of its own", async () => {
    const redis = (id: string, host: string) => `redisdb [{"host":"${host}","port":6379,"tags":["cache:${id}"]}]`;
    const { stdout, stderr } = await node("examples/embed/main.mjs");
    expect([stderr, ...stdout.trimEnd().split("\n")]).toEqual([
      "",
      'start disk [{"path":"/"}]',
      'stop disk [{"path":"/"}]',
      'start disk [{"path":"/srv"}]',
      "done",
      `start ${redis("a", "10.0.0.7")}`,
      `stop ${redis("a", "10.0.0.7")}`,
      `start ${redis("b", "10.0.0.8")}`,
      "done",
    ]);
  });
});

describe("the manual", () => {
  const examples = [
    ...blocksOf(read("src/index.ts").replace(/^ \* ?/gm, ""), "ts"),
    // The others need a cluster or workers, and examples/worker-threads does the same under test.
    ...blocksOf(read("docs/embedding.md"), "js").filter(
      (code) => !/muster-agent\/(kubernetes|clusterchecks)/.test(code),
    ),
  ];
  it.each(examples)("has an example that prints what it says (%#)", async (code) => {
    const said = [...code.matchAll(/console\.log.* \/\/ (.*)/g)].map(([, line]) => `${line}\n`);
    expect(await evaluate(code)).toEqual({ stdout: said.join(""), stderr: "" });
  });

  it("has check files that load", async () => {
    const files = blocksOf(read("docs/autodiscovery.md"), "yaml").map((text) => [/conf\.d\/(.*)/.exec(text)![1], text]);
    const { discovery } = await recorded();
    discovery.addProvider(new FileProvider(tempFolder(Object.fromEntries(files))));
    await discovery.loadAndRun();
    expect([discovery.getAllConfigs().length, discovery.getProblems()]).toEqual([3, []]);
  });
});
