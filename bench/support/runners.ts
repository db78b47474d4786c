/** Simulated Muster runners: the product's own session over a real connection, with made-up results for runs. */
import { randomUUID } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import { awakeClock } from "../../src/clusterchecks/membership/awake-clock.js";
import type { RunResult } from "../../src/collector/report.js";
import type { Check } from "../../src/integration/check.js";
import { hashNumber } from "../../src/integration/hash.js";
import type { NoAnswer, Send } from "../../src/runner/poller.js";
import { type Answer, fromWire, pollPath } from "../../src/runner/protocol.js";
import { RunnerSession, type SessionOptions } from "../../src/runner/session.js";
import { systemClock } from "../../src/runtime/clock.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { WebSocketClient } from "../../src/transport/websocket/client.js";
import { Client, type Server } from "./http.js";
import { until } from "./measure.js";

const intervalMs = 15_000;
const tickMs = 100;

interface Run {
  readonly check: Check;
  readonly report: (check: Check, result: RunResult) => void;
  readonly tick: Set<Run>;
  lastSlotMs: number | undefined;
}

export class Fleet {
  /** Whether each check reports an OK result every 15 s. One that has never run reports at once in any case. */
  reporting = true;
  /** Whether an edited or moved check also reports at once. A real one waits for its slot. */
  eager = false;
  onStart: (check: Check) => void = () => {};
  /** Checks that the living runners hold. */
  held = 0;
  /** Polls that got no answer from a leader. */
  failedPolls = 0;
  readonly #server: Server & { runnerToken: string };
  readonly #kills: (() => void)[] = [];
  readonly #ticks = Array.from({ length: intervalMs / tickMs }, () => new Set<Run>());
  readonly #timer = setInterval(() => this.#runDue(), tickMs);
  #lastTick = Math.floor(Date.now() / tickMs);
  #startedAt = 0;
  readonly #clock = driverClock();

  constructor(server: Server & { runnerToken: string }) {
    this.#server = server;
  }

  /** A capacity of 0 leaves it to the leader. */
  add(count: number, capacity = 0): void {
    for (let n = 0; n < count; n++) this.#kills.push(this.#startRunner(`runner-${this.#kills.length}`, capacity));
  }

  /** As SIGKILL would: its connections close, and it says nothing. */
  kill(index: number): void {
    this.#kills[index]!();
  }

  stop(): void {
    clearInterval(this.#timer);
    for (const kill of this.#kills) kill();
  }

  /** Until they hold this many checks, and none has moved for `quietMs`. */
  untilHolding(checks: number, quietMs = 0): Promise<void> {
    const isDone = () => this.held === checks && performance.now() - this.#startedAt >= quietMs;
    return until(`the runners held ${checks} checks`, isDone);
  }

  #startRunner(id: string, capacity: number): () => void {
    let alive = true;
    const client = new Client(this.#server, this.#server.runnerToken);
    const path = pollPath.replace(":id", id);
    const caller = new WebSocketClient({
      socket: () => client.socket(path),
      async post(text, timeoutMs) {
        const { status, body } = await client.call("POST", path, text, undefined, timeoutMs);
        return { status, body: String(body) };
      },
    });
    const runs = new Map<string, Run>();
    const host = this.#hostOf(runs);
    const send: Send = async (poll, timeoutMs, done) => {
      const none: NoAnswer = { kind: "none", reason: "No leader answered." };
      const reply = await caller.call(JSON.stringify(poll), timeoutMs).catch(() => {});
      if (!alive) return;
      if (reply?.status !== 200) this.failedPolls++;
      done(reply?.status === 200 ? (fromWire(reply.body) as Answer) : none);
    };
    const after = (ms: number, action: () => void) => systemClock.after(ms, () => alive && action());
    const given = { session: randomUUID(), node: "", capacity, random: Math.random, log: silentLogger };
    new RunnerSession({ ...given, host, send, clock: { ...this.#clock, after }, onPlanChanged() {} }).start(undefined);
    return () => {
      alive = false;
      caller.close();
      client.close();
      for (const digest of runs.keys()) host.stop(digest);
    };
  }

  #hostOf(runs: Map<string, Run>): SessionOptions["host"] {
    let report: Run["report"];
    return {
      start: (check, lastSlotMs) => {
        const run: Run = {
          check,
          report,
          lastSlotMs,
          tick: this.#ticks[hashNumber(check.identity) % this.#ticks.length]!,
        };
        runs.set(check.digest, run);
        run.tick.add(run);
        this.held++;
        this.#startedAt = performance.now();
        this.onStart(check);
        if (lastSlotMs === undefined || this.eager)
          void delay(2).then(() => run.tick.has(run) && finish(run, Date.now()));
      },
      stop: (digest) => {
        const run = runs.get(digest);
        if (runs.delete(digest)) this.held--;
        run?.tick.delete(run);
        return run?.lastSlotMs;
      },
      attach(link) {
        report = link.onResult;
      },
      checkNames: () => ["http_check"],
      tryOnce: () => Promise.reject(new Error("A simulated runner runs nothing")),
      runNow() {},
      wake() {},
    };
  }

  #runDue(): void {
    while (this.#lastTick < Math.floor(Date.now() / tickMs)) {
      const due = this.#ticks[++this.#lastTick % this.#ticks.length]!;
      if (this.reporting) for (const run of due) finish(run, this.#lastTick * tickMs);
    }
  }
}

/** A stall of this process is no freeze of a runner, and must not send all of them back to the leader. */
function driverClock() {
  const { now } = awakeClock(systemClock);
  const startedAtMs = Date.now();
  return { now, wall: () => startedAtMs + now() };
}

function finish(run: Run, slotMs: number): void {
  run.lastSlotMs = slotMs;
  const durationMs = 2 + Math.random();
  run.report(run.check, { slotMs, startedAtMs: slotMs, durationMs, status: 0, message: "", failed: false });
}
