import { spawnSync } from "node:child_process";
import { expect, it } from "vitest";
import { engineFlags } from "../../src/cli/engine-flags.js";

it("names only flags that this Node has", () => {
  const flags = engineFlags(process.versions.v8, []);
  const { status, stderr } = spawnSync(process.execPath, [...flags, "-e", "0"], { encoding: "utf8" });
  expect([status, stderr]).toEqual([0, ""]);
});

it("leaves alone an unknown engine, and what the operator has set", () => {
  expect(engineFlags("14.1.146.11-node.1", [])).toEqual([]);
  const all = engineFlags("11.3.244.8-node.38", []);
  const rest = engineFlags("11.3.244.8-node.38", ["--parallel_scavenge", "--max-inlined-bytecode-size=460"]);
  expect(all.filter((flag) => !rest.includes(flag))).toEqual([
    "--max-inlined-bytecode-size=60",
    "--no-parallel-scavenge",
  ]);
});
