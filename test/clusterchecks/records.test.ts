import { expect, it } from "vitest";
import { storedKey } from "../../src/clusterchecks/records/records.js";
import { checksOf } from "../../src/integration/check.js";
import { buildConfig } from "../../src/integration/config.js";

it("keeps the keys and digests that stored records of format 1 hold", () => {
  const instances = [{ name: "a" }, { url: "é", tags: ["b", "a"], timeout: 1.5 }];
  const checks = checksOf(buildConfig({ name: "http_check", source: "f", instances }));
  expect(checks.map(storedKey)).toEqual(["aadcac6cfd45", "28425178dd10"]);
});
