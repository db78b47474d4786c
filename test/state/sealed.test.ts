import { expect, test } from "vitest";
import { seal, unseal } from "../../src/state/sealed.js";

const data = [["a", { big: 2n ** 70n, limit: Infinity, variables: new Map([["DISK", ["/"]]]) }]];

test("sealed data opens with any of the secrets that include its own, and not when it is cut or changed", async () => {
  const text = await seal(data, "old");
  expect(unseal(text, ["new", "old"])).toEqual(data);
  expect([unseal(text, ["new"]), unseal(text.slice(0, -8), ["old"]), unseal(`AAAA${text.slice(4)}`, ["old"])]).toEqual([
    undefined,
    undefined,
    undefined,
  ]);
  expect(await seal(data, "old")).toBe(text);
});

test("the first version of the format opens", () => {
  expect(
    unseal(
      "UTNpr/IUg+pVHQHhnPLkSn/PC/aDDqnm0bPSN41H5RVKuaWUWcV6UesrsK21HJxtD9SCqv0djvDXMXdIJxjnGdQq5bJBTdTd+xV9Eiy+hoq80adU/ZWpkvRJjLw3tgLfYnrDk3+kG/j2WWy9gW5T4zB/vlVffw==",
      ["token"],
    ),
  ).toEqual(data);
});
