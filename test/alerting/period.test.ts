import { describe, expect, it } from "vitest";
import { readNamedPeriods, withPeriods } from "../../src/alerting/named-periods.js";
import { readPeriod } from "../../src/alerting/period.js";

// 2026-01-05 is a Monday.
describe("periods", () => {
  it.each([
    ["Mon-Fri 09:00-17:00", ["01-05T09:00", "01-09T16:59"], ["01-05T08:59", "01-05T17:00", "01-10T12:00"]],
    ["sat, SUNDAY", ["01-10T00:00", "01-11T23:59"], ["01-12T00:00"]],
    ["Fri-Mon", ["01-11T12:00", "01-05T12:00"], ["01-06T12:00"]],
    ["Fri 22:00-06:00", ["01-09T22:00", "01-10T05:59"], ["01-09T05:00", "01-10T22:00"]],
    ["9:00-12:00,13:00-24:00", ["01-05T23:59"], ["01-05T12:30", "01-06T00:00"]],
    ["24x7; except 2026-12-25", ["12-24T23:59", "12-26T00:00"], ["12-25T12:00"]],
    ["except Sun 02:00-04:00", ["01-11T04:00", "01-10T03:00"], ["01-11T03:00"]],
    ["09:00-10:00, 11:00-12:00 Mon, Tue GMT", ["01-05T09:00", "01-06T11:00"], ["01-07T09:00"]],
    ["never", [], ["01-05T00:00"]],
    ["Mon 09:00-10:00 Asia/Kolkata", ["01-05T03:30"], ["01-05T03:29", "01-05T09:30"]],
    ["09:00-10:00 CET", ["01-05T08:00", "07-06T07:00"], ["01-05T07:00", "07-06T08:00"]],
    ["Mon Pacific/Auckland", ["01-04T11:00"], ["01-05T11:00"]],
    [
      ["Mon 09:00-10:00", "America/New_York"],
      ["01-05T14:00", "07-06T13:00"],
      ["01-05T13:00", "07-06T14:00"],
    ],
    // Berlin's clocks skip this hour on 29 March, and show it twice on 25 October.
    ["02:00-03:00 Europe/Berlin", ["10-25T00:30", "10-25T01:30"], ["03-29T00:30", "03-29T01:00", "10-25T02:00"]],
    ["december 25", ["12-25T00:00"], ["12-24T23:59", "11-25T12:00"]],
    ["Dec 24, dec 31 12:00-24:00", ["12-24T12:00", "12-31T23:00"], ["12-24T11:00"]],
    ["monday -1 may", ["05-25T12:00"], ["05-18T12:00", "06-29T12:00"]],
    ["thursday 4 november 09:00-10:00", ["11-26T09:30"], ["11-26T10:00", "11-19T09:30"]],
    ["monday 5", ["03-30T12:00"], ["02-23T12:00", "03-02T12:00"]],
    ["day -1", ["02-28T12:00", "04-30T12:00"], ["03-30T12:00", "03-01T12:00"]],
    ["day 31", ["03-31T12:00"], ["04-30T12:00", "05-01T12:00"]],
    ["day 20 - -1", ["02-20T12:00", "02-28T12:00"], ["02-19T12:00", "03-01T12:00"]],
    ["day 28 - 2", ["01-01T12:00", "02-28T12:00", "03-02T12:00"], ["03-03T12:00", "03-27T12:00"]],
    ["day 1 - 15 / 5", ["03-01T12:00", "03-11T12:00"], ["03-05T12:00", "03-16T12:00"]],
    ["july 10-15", ["07-10T00:00", "07-15T23:59"], ["07-16T00:00", "08-12T12:00"]],
    ["december 20 - january 5", ["01-05T12:00", "12-20T12:00"], ["01-06T12:00", "12-19T12:00"]],
    ["tuesday 1 april - friday 2 may", ["04-07T12:00", "05-08T12:00"], ["04-06T12:00", "05-09T12:00"]],
    ["2026-01-30 - 2026-02-03 / 2", ["01-30T12:00", "02-03T12:00"], ["02-02T12:00", "02-05T12:00"]],
    ["2025-12-31 / 7 22:00-02:00", ["01-07T23:00", "01-15T01:00"], ["01-08T23:00"]],
    ["Mon 24x7; except january 5", ["01-12T12:00"], ["01-05T12:00"]],
    [[["Mon-Fri", "except Tue"], "Tue 09:00-10:00"], ["01-05T12:00", "01-06T09:30"], ["01-06T12:00"]],
    [["24x7", { except: ["Mon", "except 09:00-10:00"] }, "Asia/Tokyo"], ["01-05T00:30"], ["01-04T15:00"]],
  ])("%j", (written, inside, outside) => {
    const period = readPeriod(written);
    expect([...inside, ...outside].filter((time) => period(Date.parse(`2026-${time}Z`)))).toEqual(inside);
  });

  it.each([
    ["Mon-Fry", '"Mon-Fry" is not a weekday'],
    ["Mon Europe/Berlim", "Europe/Berlim"],
    ["09:00-17:00 BST", "abbreviation"],
    ["09:00-17:00 est", "abbreviation"],
    ["9-17", "not a span of time"],
    ["09:00-25:00", "not a span of time"],
    ["09:00-09:00", "not a span of time"],
    ["2026-02-30", "no date"],
    ["december 32", "Count from 1 to 31"],
    ["monday 6 may", "Count from 1 to 5"],
    ["day 1 - may 3", "two kinds"],
    ["day 1 / 0", "every 0 days"],
    ["2026-03-01 - 2026-02-01", "ends before it starts"],
    ["workhours", "a name in the setting periods"],
    ["UTC", "no days or times"],
    ["Mon-Fri 09:00-17:00, Sat 10:00-12:00", 'Put ";" between'],
    ["except 02:00-04:00 Sat, 10:00-12:00 2026-12-25", 'Put ";" between'],
    ["Mon UTC; Tue Asia/Tokyo", "Keep one"],
  ])("refuses %j", (written, message) => {
    expect(() => readPeriod(written)).toThrow(message);
  });
});

describe("named periods", () => {
  const periods = readNamedPeriods({
    oncall: "24x7; except workhours",
    workhours: ["Mon-Fri 09:00-17:00 Europe/Berlin", "except holidays"],
    holidays: ["january 1", "december 25"],
    "24x7": "24x7",
  });

  it.each([
    ["workhours", ["01-05T08:00"], ["01-05T16:00", "01-01T12:00"]],
    ["oncall", ["01-01T12:00", "01-05T16:00"], ["01-05T08:00"]],
    ["workhours; Sat 10:00-12:00", ["01-05T08:00", "01-10T11:30"], ["01-10T09:30"]],
    [["24x7", "except holidays"], ["01-02T00:00"], ["12-25T00:00"]],
  ])("%j", (check_period, inside, outside) => {
    const period = readPeriod(withPeriods({ check_period }, periods).check_period!);
    expect([...inside, ...outside].filter((time) => period(Date.parse(`2026-${time}Z`)))).toEqual(inside);
  });

  it("leave alone what names none, so that its check does not restart", () => {
    const instance = { check_period: "Mon; Tue", name: "workhours" };
    expect(withPeriods(instance, periods)).toBe(instance);
  });

  it.each([
    [{ a: "b", b: "except a" }, "a uses b uses a"],
    [{ a: "Mon-Fry" }, 'a: "Mon-Fry" is not'],
    [{ "a;b": "Mon" }, "cannot name a period"],
    [
      Object.fromEntries(Array.from({ length: 40 }, (_, n) => [`p${n}`, n ? `p${n - 1};p${n - 1}` : "Mon"])),
      "over 2000",
    ],
  ])("refuse %j", (setting, message) => {
    expect(() => readNamedPeriods(setting)).toThrow(message);
  });
});
