import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { musterMain } from "../support/muster.js";

/** The bytes of a file and of all that it imports at once. */
function loadedBytes(path: string, seen = new Set<string>()): number {
  if (seen.has(path)) return 0;
  seen.add(path);
  const code = readFileSync(path, "utf8");
  const imports = [...code.matchAll(/^import .*"(\.[^"]+)";$/gm)].map(([, name]) => join(dirname(path), name!));
  return imports.reduce((sum, name) => sum + loadedBytes(name, seen), code.length);
}

it("does not load the agent for every command", () => {
  const bytes = loadedBytes(musterMain);
  expect(bytes).toBeGreaterThan(50_000);
  expect(bytes).toBeLessThan(600_000);
});
