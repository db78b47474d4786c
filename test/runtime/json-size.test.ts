import { expect, it } from "vitest";
import { hasMoreCollections } from "../../src/runtime/json-size.js";

it("counts maps and lists, and no bracket in a text", () => {
  const text = JSON.stringify([{ "[": '"{[\\' }, [], "\\", "{{{"]);
  expect([hasMoreCollections(text, 2), hasMoreCollections(text, 3)]).toEqual([true, false]);
});
