import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import { expect, it } from "vitest";

const sections = readFileSync("docs/embedding.md", "utf8").split(/^## /m);

it.each(["Your own metrics", "NRPE and thresholds"])("the example under %s prints what it says", async (title) => {
  const [, code = ""] = /^```js\n(.*?)^```$/ms.exec(sections.find((text) => text.startsWith(title))!)!;
  const said = [...code.matchAll(/^console\.log.*; \/\/ (.*)/gm)].map(([, line]) => `${line}\n`);
  expect(said).toHaveLength(2);
  const printed = await promisify(execFile)(process.execPath, ["--input-type=module", "--eval", code]);
  expect(printed).toEqual({ stdout: said.join(""), stderr: "" });
});
