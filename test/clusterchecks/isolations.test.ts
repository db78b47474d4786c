import { expect, it } from "vitest";
import { Isolations } from "../../src/clusterchecks/placement/isolations.js";
import { DispatchRecords } from "../../src/clusterchecks/records/records.js";
import { checkOf } from "../collector/support.js";
import { FakeClock } from "../support/fake-clock.js";

it("forgets a missing check's isolation after a day", async () => {
  const clock = new FakeClock();
  const records = new DispatchRecords({ loaded: new Map(), set() {}, save() {} });
  const isolations = new Isolations(records, clock);
  const check = checkOf("http_check", { name: "a" });
  isolations.keepFor(check);
  const marksAfter = async (hours: number) => {
    await clock.advance(hours * 3_600_000);
    isolations.tick();
    return records.names("isolated").length;
  };
  expect([await marksAfter(23), await marksAfter(2), isolations.take(check)]).toEqual([1, 0, false]);
});
