import { expect, it, vi } from "vitest";
import { RunnerSession, type SessionOptions } from "../../src/runner/session.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { FakeClock } from "../support/fake-clock.js";

it("a runner logs each reason once, though replicas give them in turn", async () => {
  const [clock, warn] = [new FakeClock(), vi.fn()];
  new RunnerSession({
    session: "s",
    node: "",
    capacity: 0,
    host: { attach() {}, wake() {} } as unknown as SessionOptions["host"],
    send: ({ seq }, _timeoutMs, done) => clock.after(1, () => done({ kind: "none", reason: `reason ${seq % 2}` })),
    clock,
    random: () => 0,
    log: { ...silentLogger, warn },
    onPlanChanged() {},
  }).start(undefined);
  await clock.advance(20_000);
  expect(warn.mock.calls.map(([, message]) => message).sort()).toEqual(["reason 0", "reason 1"]);
});
