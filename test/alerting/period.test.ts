import { describe, expect, it } from "vitest";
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
    ["UTC", "no days or times"],
    ["Mon-Fri 09:00-17:00, Sat 10:00-12:00", 'Put ";" between'],
    ["except 02:00-04:00 Sat, 10:00-12:00 2026-12-25", 'Put ";" between'],
    ["Mon UTC; Tue Asia/Tokyo", "Keep one"],
  ])("refuses %j", (written, message) => {
    expect(() => readPeriod(written)).toThrow(message);
  });
});
