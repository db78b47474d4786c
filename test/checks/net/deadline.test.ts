import { setTimeout as delay } from "node:timers/promises";
import { expect, test } from "vitest";
import { Deadline } from "../../../src/checks/net/deadline.js";

test.each([2 ** 31, Infinity])("a timeout of %d ms, which Node's timers cannot hold, is a long one", async (ms) => {
  const waited = Deadline.during(new AbortController().signal, (deadline) => {
    deadline.set(ms, "an answer");
    return deadline.race(() => delay(20, "answered"));
  });
  await expect(waited).resolves.toBe("answered");
});
