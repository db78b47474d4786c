import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { afterEach, expect, it } from "vitest";
import { tempFolder } from "../support/folders.js";
import { killAll, startAgent } from "../support/muster.js";

afterEach(killAll);

const isKnownNode = /^2[024]\./.test(process.versions.node);

// `tag` gives a hash of V8's flags, among other things.
const preamble = `
  import { cachedDataVersionTag as tag } from "node:v8";
  import { pauseInlining } from "${new URL("../../dist/cli/inlining.js", import.meta.url)}";
`;

function run(code: string, nodeArgs: string[] = []) {
  const args = [...nodeArgs, "--input-type=module", "-e", preamble + code];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: "utf8" });
  return { status, stdout: stdout.trim(), stderr };
}

const pauseOnce = `
  const usual = tag();
  const resume = pauseInlining();
  const paused = tag();
  resume();
  console.log(paused === usual ? "untouched" : "changed", tag() === usual ? "usual" : "unusual");
`;

it("goes back to this Node's own default", () => {
  expect(run(pauseOnce)).toEqual({ status: 0, stdout: `${isKnownNode ? "changed" : "untouched"} usual`, stderr: "" });
});

it("leaves an unknown engine alone", () => {
  const later = 'Object.defineProperty(process.versions, "v8", { value: "14.1.146.11-node.1" });';
  expect(run(later + pauseOnce)).toEqual({ status: 0, stdout: "untouched usual", stderr: "" });
});

it.each(["--max-inlined-bytecode-size-cumulative=500", "--max_inlined_bytecode_size_cumulative=500"])(
  "leaves %s as the operator gave it",
  (flag) => {
    expect(run(pauseOnce, [flag])).toEqual({ status: 0, stdout: "untouched usual", stderr: "" });
  },
);

it("may come and go while V8's threads compile", () => {
  const code = `
    const names = ["a", "b", "c", "d", "e", "f"];
    const kept = [];
    let resume;
    for (let round = 0; round < 200; round++) {
      const body = \`let sum = \${round}; for (let n = 0; n < 2; n++) sum += sum > 1e9 ? x - y : x * n + y; return [sum, y].length + sum;\`;
      const callees = names.map((name) => \`function \${name}({ x, y }) { \${body} }\`).join("");
      const caller = new Function(\`\${callees} return (point) => \${names.map((name) => name + "(point)").join("+")};\`)();
      for (let call = 0; call < 20_000; call++) {
        kept[call % 64] = [caller({ x: call, y: 2 })];
        if (call % 100 === 0) resume = resume ? void resume() : pauseInlining();
      }
    }
    console.log("alive");
  `;
  expect(run(code)).toEqual({ status: 0, stdout: "alive", stderr: "" });
});

it("lasts only while a cluster agent starts", async () => {
  const root = tempFolder({
    "conf.d/.keep": "",
    "watch.mjs": `
      import { cachedDataVersionTag as tag } from "node:v8";
      const usual = tag();
      let last = usual;
      setInterval(() => {
        if (tag() !== last) console.log(tag() === usual ? "usual" : "changed");
        last = tag();
      }, 1).unref();
    `,
  });
  const agent = await startAgent(join(root, "state"), [], { cwd: root, nodeArgs: ["--import", "./watch.mjs"] });
  await expect.poll(agent.stdout).toBe(isKnownNode ? "changed\nusual\n" : "");
});
