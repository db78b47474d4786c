import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { tempFolder } from "./support/folders.js";

const check = (files: Record<string, string>) => {
  const { status, stderr } = spawnSync(process.execPath, ["scripts/check-imports.mjs", tempFolder(files)]);
  return { status, stderr: String(stderr) };
};

test("imports that point down pass", () => {
  const files = { "cli/a.ts": 'import "../agent/b.js";\nprocess.exit(1);', "agent/b.ts": 'import "./c.js";' };
  expect(check(files)).toEqual({ status: 0, stderr: "" });
});

test.each([
  ["scheduler/a.ts", 'import { b } from "../api/b.js";', "may not import"],
  ["checks/a.ts", 'await import("../outputs/b.js");', "may not import"],
  ["agent/a.ts", "const { HOME } = process.env;", "only cli/ may touch process"],
  ["cli/a.ts", 'v8.setFlagsFromString("--no-opt");', "can crash the process"],
  ["misc/a.ts", "", "is not a layer"],
])("%s with `%s` fails", (file, code, message) => {
  expect(check({ [file]: code })).toEqual({ status: 1, stderr: expect.stringContaining(message) });
});
