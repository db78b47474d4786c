import { expect, test, vi } from "vitest";
import { runPlugin } from "../../src/nagios/plugin.js";
import { tempFolder } from "../support/folders.js";

const world = vi.hoisted(() => ({ nowMs: 0, turn: 0, startedIn: [] as number[] }));
vi.mock("../../src/runtime/subprocess.js", () => ({
  async runProgram() {
    world.nowMs += 20;
    world.startedIn.push(world.turn);
    return { end: "exit", code: 0, stdout: Buffer.from("OK") };
  },
}));

test("plugins that are due together start a few to a turn of the event loop, and all run", async () => {
  vi.spyOn(performance, "now").mockImplementation(() => world.nowMs);
  const count = () => {
    world.turn++;
    if (world.startedIn.length < 100) setImmediate(count);
  };
  count();
  const host = { folders: [tempFolder({ check_it: "" })], env: {}, kill() {} };
  const run = () => runPlugin(host, ["check_it"], 1000, new AbortController().signal);
  expect(await Promise.all(Array.from({ length: 100 }, run))).toEqual(new Array(100).fill({ status: 0, output: "OK" }));
  const sizes = world.startedIn.map((turn) => world.startedIn.filter((other) => other === turn).length);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(4);
});
