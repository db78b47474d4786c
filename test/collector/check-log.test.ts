import { expect, it } from "vitest";
import { checkLog, maskedSink } from "../../src/collector/check-log.js";
import { silentLogger } from "../../src/runtime/logger.js";

it("masks a secret in a check's log, as a key too", () => {
  const lines: unknown[] = [];
  const logger = { ...silentLogger, info: (...line: unknown[]) => void lines.push(line) };
  checkLog(maskedSink(logger, "a", (text) => text.replaceAll("hunter2", "*"))).info(
    { hunter2: [{ hunter2: "hunter2" }] },
    "hunter2",
  );
  expect(lines).toEqual([[{ "*": [{ "*": "*" }], check: "a" }, "*"]]);
});

it("masks a secret that has become a number, and leaves other numbers as numbers", () => {
  const lines: unknown[] = [];
  const logger = { ...silentLogger, info: (fields: unknown) => void lines.push(fields) };
  checkLog(maskedSink(logger, "a", (text) => text.replaceAll("918273", "*"))).info({ pin: 918273, port: 80 });
  expect(lines).toEqual([{ pin: "*", port: 80, check: "a" }]);
});
