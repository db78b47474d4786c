import { expect, it, vi } from "vitest";
import { silentLogger, toLogger } from "../../src/runtime/logger.js";

it("gives a logger without children, such as console, the fields of each child", () => {
  const warn = vi.fn();
  const log = toLogger({ ...console, warn });
  log.child({ runner: "a" }).child({ check: "b" }).warn({ attempt: 1 }, "It failed");
  expect(warn.mock.calls).toEqual([[{ runner: "a", check: "b", attempt: 1 }, "It failed"]]);
});

it("leaves a logger that has children as it is, and is silent without one", () => {
  const own = { ...silentLogger };
  expect(toLogger(own)).toBe(own);
  expect(toLogger(undefined)).toBe(silentLogger);
});
