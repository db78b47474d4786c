import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { checksOf } from "../../src/integration/check.js";
import { buildConfig } from "../../src/integration/config.js";
import { type Plan, readPlan, writePlan } from "../../src/runner/plan-file.js";
import { tempFolder } from "../support/folders.js";

const instances = [{ password: "hunter2", big: 2n ** 63n, text: "i1\n\u2028" }, { token: "ENC[handle]" }];
const [first, second] = checksOf(buildConfig({ name: "redisdb", instances }));
const plan: Plan = {
  terms: { policy: "keep_running", leaseMs: 15_000, tags: ["env:a"] },
  checks: [{ check: first!, lastSlotMs: 5 }, { check: second! }],
};

async function written() {
  const path = join(tempFolder(), "plans", "a.jsonl");
  await writePlan(path, plan);
  return { path, bytes: readFileSync(path) };
}

describe("the plan on disk", () => {
  it("reads back exactly, is private, and goes when there is none", async () => {
    const { path } = await written();
    expect([await readPlan(path), statSync(path).mode & 0o777]).toEqual([plan, 0o600]);
    await writePlan(path, undefined);
    expect([existsSync(path), await readPlan(path)]).toEqual([false, undefined]);
  });

  it("is refused wherever it is cut short, in words that quote none of it", async () => {
    const { path, bytes } = await written();
    for (let length = 0; length < bytes.length - 1; length++) {
      writeFileSync(path, bytes.subarray(0, length));
      await expect(readPlan(path)).rejects.toThrow(
        /^Cannot use the plan \S+a\.jsonl: it is (damaged|cut short)\. The runner waits for a leader, which replaces it\.$/,
      );
    }
  });

  it("is refused when a newer Muster wrote it", async () => {
    const { path, bytes } = await written();
    writeFileSync(path, bytes.toString().replace('"version":1', '"version":2'));
    await expect(readPlan(path)).rejects.toThrow("its format 2 is from a newer Muster");
  });
});
