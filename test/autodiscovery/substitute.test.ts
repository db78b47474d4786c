import { expect, it } from "vitest";
import { usesOf } from "../../src/autodiscovery/substitute.js";
import { buildConfig } from "../../src/integration/config.js";

it.each([
  ["%%a%%b%%c%%", ["a", "c"]],
  ["%%a%%%%b%%", ["a", "b"]],
  ["%%%a%%%", ["%a"]],
  ["%%%%", []],
  ["%%%%a%%", ["%%a"]],
  ["%%a\n%%b%%", ["b"]],
  ["100%% sure", []],
])("pairs marks from the left, within a line, around a name that is not empty: %j", (text, names) => {
  const uses = [...usesOf(buildConfig({ name: "x", instances: [{ text }] }))];
  expect(uses.map(({ name }) => name)).toEqual(names);
});
