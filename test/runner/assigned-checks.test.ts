import { expect, it } from "vitest";
import { runnerRoutes } from "../../src/api/routes/runner.js";
import type { DispatchService } from "../../src/clusterchecks/service.js";
import type { Check } from "../../src/integration/check.js";
import { hashText } from "../../src/integration/hash.js";
import { AssignedChecks } from "../../src/runner/assigned-checks.js";

function described(count: number, message: string) {
  const nowMs = Date.UTC(2030, 0);
  const assigned = new AssignedChecks({ start() {}, stop: () => nowMs }, "node");
  const checks = Array.from({ length: count }, (_, n) => {
    return { name: "it", digest: hashText(String(n)), identity: String(n), instance: {} } as unknown as Check;
  });
  assigned.remember(checks.map((check) => ({ check })));
  assigned.resume(nowMs);
  for (const { digest } of checks) assigned.noteReported([digest, nowMs, nowMs, 1234.56, 2, message, false]);
  return assigned.describe();
}

it.each(["語", "\u001b", "a😀"])("a full runner's hello fits in a poll when every message is full of %j", (text) => {
  const message = text.repeat(300);
  const hello = described(50_000, message);
  const roomForResults = 8 * 2 ** 20;
  const limit = runnerRoutes({} as DispatchService)[0]!.maxBodyBytes!;
  expect(Buffer.byteLength(JSON.stringify(hello))).toBeLessThan(limit - roomForResults);
  const quoted = hello.running[0]![3]![5];
  expect(quoted.length).toBeGreaterThan(30);
  expect(message.startsWith(quoted)).toBe(true);
  expect(quoted).not.toMatch(/\p{Surrogate}/u);
});

it("a smaller hello quotes 200 characters of any kind", () => {
  expect(described(100, "語".repeat(300)).running[0]![3]![5]).toBe("語".repeat(200));
});
