import { spawnSync } from "node:child_process";
import { expect, it } from "vitest";
import { engineFlags } from "../../src/cli/engine-flags.js";

it("names only flags that this Node has, and goes back to its defaults", () => {
  const run = (...args: string[]) => spawnSync(process.execPath, args, { encoding: "utf8" });
  expect(run(...engineFlags("start", process.versions.v8, []), "-e", "0")).toMatchObject({ status: 0, stderr: "" });
  const defaults = [...run("--v8-options").stdout.matchAll(/default: (\S+)/g)].map(([, flag]) => flag);
  expect(defaults).toEqual(expect.arrayContaining(engineFlags("usual", process.versions.v8, [])));
});

it("leaves alone an unknown engine, and what the operator has set", () => {
  expect(engineFlags("start", "14.1.146.11-node.1", [])).toEqual([]);
  const all = engineFlags("start", "11.3.244.8-node.38", []);
  const rest = engineFlags("start", "11.3.244.8-node.38", ["--parallel_scavenge", "--max-inlined-bytecode-size=460"]);
  expect(all.filter((flag) => !rest.includes(flag))).toEqual([
    "--max-inlined-bytecode-size=60",
    "--no-parallel-scavenge",
  ]);
});
