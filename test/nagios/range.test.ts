import { describe, expect, it } from "vitest";
import { alertsOn, parseRange } from "../../src/nagios/range.js";

describe("ranges", () => {
  it.each([
    ["10", "A---AAA"],
    [":10", "A---AAA"],
    ["10:", "AAA----"],
    ["~:10", "----AAA"],
    ["10:20", "AAA---A"],
    ["@10:20", "---AAA-"],
    ["@10", "-AAA---"],
    ["0", "A-AAAAA"],
    ["~:", "-------"],
    [" @ 10 : 20 ", "---AAA-"],
  ])("%s alerts as the plugin guidelines say", (text, expected) => {
    const range = parseRange(text);
    expect([-1, 0, 9, 10, 11, 20, 21].map((value) => (alertsOn(range, value) ? "A" : "-")).join("")).toBe(expected);
  });

  it.each([
    ["10MB", {}, 10 * 2 ** 20],
    ["1.5 GiB", {}, 1.5 * 2 ** 30],
    ["2kB", {}, 2048],
    ["1Mbps", {}, 2 ** 20],
    ["3K", {}, 3000],
    ["2GHz", {}, 2e9],
    ["300ms", {}, 0.3],
    ["5µs", {}, 5e-6],
    ["2min", {}, 120],
    ["1e3", {}, 1000],
    ["1EB", {}, 2 ** 60],
    ["90%", {}, 90],
    ["5%", { fraction: true }, 0.05],
    ["2s", { unit: "ms" }, 2000],
    ["1GB", { unit: "MB" }, 1024],
    ["7", { unit: "MB" }, 7],
  ])("reads %s with %o", (text, scale, end) => {
    expect(parseRange(text, scale)).toEqual({ start: 0, end, inside: false });
  });

  it.each([
    ["20:10", "smaller end first"],
    ["1GB:10MB", "smaller end first"],
    ["-5", "write ~:-5"],
    ["abc", "not a range"],
    ["", "not a range"],
    ["@", "not a range"],
    ["1:2:3", "not a range"],
    ["5:~", "not a range"],
    ["10mb", '"mb" is not a unit'],
    ["10constructor", "is not a unit"],
  ])("refuses %j", (text, message) => {
    expect(() => parseRange(text)).toThrow(message);
  });

  it("refuses to turn bytes into time", () => {
    expect(() => parseRange("1MB", { unit: "ms" })).toThrow("cannot be turned into ms");
  });
});
