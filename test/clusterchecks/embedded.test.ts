import { MessageChannel } from "node:worker_threads";
import { describe, expect, it, type TestContext } from "vitest";
import {
  answerOnPort,
  type Check,
  CheckDispatcher,
  type CheckDispatcherOptions,
  type CheckWorker,
  runWorker,
  type SendPoll,
  sendOnPort,
} from "../../src/clusterchecks-entry.js";
import { AgentCheck, CheckCatalog, Collector } from "../../src/collector-entry.js";
import { Controller, createConfig } from "../../src/index.js";

const ping = (name: string, extra = {}) =>
  createConfig({ name: "ping", source: name, instances: [{ name, ...extra }] });
const pings = (count: number) => Array.from({ length: count }, (_, n) => ping(`p${n}`));

/** Starts a loop that ends with the test, or earlier. */
function start({ onTestFinished }: TestContext, loop: (signal: AbortSignal) => Promise<unknown>) {
  const abort = new AbortController();
  const ended = loop(abort.signal);
  const stop = async () => {
    abort.abort();
    await ended;
  };
  onTestFinished(stop);
  return stop;
}

async function dispatching(configs: ReturnType<typeof ping>[], options: CheckDispatcherOptions = {}) {
  const dispatcher = new CheckDispatcher(options);
  const controller = new Controller();
  await controller.register("workers", dispatcher.scheduler);
  controller.applyChanges({ schedule: configs });
  await controller.onIdle();
  const direct = (id: string): SendPoll => {
    return (poll, signal) => dispatcher.answer(id, poll, signal);
  };
  return { dispatcher, controller, direct };
}

/** A worker that runs nothing, and writes down its orders. */
function recorder(id: string, orders: string[]) {
  const held = new Map<string, Check>();
  const worker: CheckWorker = {
    checkNames: () => ["ping"],
    start(check, lastSlotMs) {
      held.set(check.digest, check);
      orders.push(`${id} starts ${check.instance.name}${lastSlotMs === undefined ? "" : ` after ${lastSlotMs}`}`);
    },
    stop(digest) {
      orders.push(`${id} stops ${held.get(digest)?.instance.name}`);
      held.delete(digest);
      return 1000;
    },
  };
  return { worker, held };
}

describe.concurrent("an embedded dispatcher", () => {
  it("spreads checks, and hands those of a worker that leaves to another, stop before start", async (test) => {
    const { dispatcher, direct } = await dispatching(pings(4));
    const orders: string[] = [];
    const [a, b] = [recorder("a", orders), recorder("b", orders)];
    start(test, (signal) => dispatcher.run(signal));
    const stopA = start(test, (signal) => runWorker({ worker: a.worker, send: direct("a") }, signal));
    start(test, (signal) => runWorker({ worker: b.worker, send: direct("b") }, signal));
    await test.expect.poll(() => [a.held.size, b.held.size]).toEqual([2, 2]);
    expect(dispatcher.placements().map(({ worker }) => worker)).toEqual(expect.arrayContaining(["a", "b"]));

    const names = [...a.held.values()].map(({ instance }) => instance.name);
    orders.length = 0;
    await stopA();
    await test.expect.poll(() => b.held.size).toBe(4);
    expect(orders.slice(0, 2).sort()).toEqual(names.map((name) => `a stops ${name}`).sort());
    expect(orders.slice(2).sort()).toEqual(names.map((name) => `b starts ${name} after 1000`).sort());
  });

  it("keeps an edited check on its worker", async (test) => {
    const { dispatcher, controller, direct } = await dispatching(pings(2));
    const orders: string[] = [];
    start(test, (signal) => dispatcher.run(signal));
    for (const id of ["a", "b"]) {
      start(test, (signal) => runWorker({ worker: recorder(id, orders).worker, send: direct(id) }, signal));
    }
    await test.expect.poll(() => orders.length).toBe(2);
    const owner = dispatcher.placements().find(({ check }) => check.instance.name === "p0")?.worker;
    controller.applyChanges({ unschedule: [ping("p0")], schedule: [ping("p0", { timeout: 1 })] });
    await test.expect.poll(() => orders.slice(2)).toEqual([`${owner} stops p0`, `${owner} starts p0 after 1000`]);
  });

  it("moves the checks of a worker whose port has closed", async (test) => {
    const { dispatcher } = await dispatching(pings(4));
    start(test, (signal) => dispatcher.run(signal));
    const [a, b] = ["a", "b"].map((id) => {
      const { port1, port2 } = new MessageChannel();
      const { worker, held } = recorder(id, []);
      answerOnPort(dispatcher, id, port1);
      start(test, (signal) => runWorker({ worker, send: sendOnPort(port2) }, signal).then(() => port2.close()));
      return { held, port: port2 };
    });
    await test.expect.poll(() => [a!.held.size, b!.held.size]).toEqual([2, 2]);
    a!.port.close();
    await test.expect.poll(() => b!.held.size).toBe(4);
  });

  it.for(["keep_running", "stop"] as const)(
    "moves nothing when another replica leads, under %s",
    async (policy, test) => {
      const options = { partitionPolicy: policy, workerTimeoutMs: 3000 };
      const replicas = [await dispatching(pings(6), options), await dispatching(pings(6), options)];
      const lead = (n: number) =>
        start(test, (signal) =>
          replicas[n]!.dispatcher.lead({ epoch: n + 1, first: n === 0, isCurrent: () => !signal.aborted, signal }),
        );
      const owners = (n: number) => replicas[n]!.dispatcher.placements().map(({ worker }) => worker);
      const orders: string[] = [];
      const stopFirst = lead(0);
      for (const id of ["a", "b"]) {
        const send: SendPoll = async (poll, signal) =>
          (await replicas[0]!.direct(id)(poll, signal)) ?? replicas[1]!.direct(id)(poll, signal);
        start(test, (signal) => runWorker({ worker: recorder(id, orders).worker, send }, signal));
      }
      await test.expect.poll(() => orders.length).toBe(6);
      const before = owners(0);
      await stopFirst();
      lead(1);
      await test.expect.poll(() => owners(1)).toEqual(before);
      replicas[1]!.controller.applyChanges({ schedule: [ping("late")] });
      await test.expect.poll(() => orders.slice(6)).toEqual([expect.stringMatching(/starts late$/)]);
    },
  );

  it("runs checks on a Collector, and reports their results", async (test) => {
    class Ping extends AgentCheck {
      check() {
        this.serviceCheck("ping.up", 2, { message: "no reply" });
      }
    }
    const results: unknown[] = [];
    const { dispatcher, direct } = await dispatching(pings(1), {
      onResult: (check, { status, message }) => results.push([check.instance.name, status, message]),
    });
    const worker = new Collector({ catalog: new CheckCatalog({ builtins: { ping: Ping } }) });
    start(test, (signal) => dispatcher.run(signal));
    start(test, (signal) => worker.run(signal));
    start(test, (signal) => runWorker({ worker, send: direct("a") }, signal));
    await test.expect.poll(() => results[0]).toEqual(["p0", 2, "no reply"]);
  });

  it("says why a check waits, and logs a start that fails without giving up the others", async (test) => {
    const { dispatcher, direct } = await dispatching([...pings(2), createConfig({ name: "pong", instances: [{}] })]);
    const errors: string[] = [];
    const logger = { debug() {}, info() {}, warn() {}, error: (_: object, text: string) => errors.push(text) };
    const { worker, held } = recorder("a", []);
    const failing: CheckWorker = {
      ...worker,
      start(check) {
        if (check.instance.name === "p0") throw new Error("no such host");
        worker.start(check);
      },
    };
    start(test, (signal) => dispatcher.run(signal));
    start(test, (signal) => runWorker({ worker: failing, send: direct("a"), logger }, signal));
    await test.expect.poll(() => held.size).toBe(1);
    expect(errors).toEqual(["The worker's start failed: no such host"]);
    await test.expect
      .poll(() => dispatcher.placements().find(({ check }) => check.name === "pong"))
      .toMatchObject({ worker: "", waiting: expect.stringContaining("pong") });
  });

  it("logs a drain that fails, and ends in order", async (test) => {
    const { dispatcher, direct } = await dispatching(pings(1));
    const errors: string[] = [];
    const logger = { debug() {}, info() {}, warn() {}, error: (_: object, text: string) => errors.push(text) };
    const { worker, held } = recorder("a", []);
    const failing: CheckWorker = { ...worker, drain: () => Promise.reject(new Error("pool closed")) };
    start(test, (signal) => dispatcher.run(signal));
    const stop = start(test, (signal) => runWorker({ worker: failing, send: direct("a"), logger }, signal));
    await test.expect.poll(() => held.size).toBe(1);
    await stop();
    expect(errors).toEqual(["The worker's drain failed: pool closed"]);
  });

  it("refuses misuse with the fix", async (test) => {
    expect(() => new CheckDispatcher({ workerTimeout: 1 } as never)).toThrow('Did you mean "workerTimeoutMs"');
    expect(() => new CheckDispatcher({ workerTimeoutMs: 15 })).toThrow("3000 or more");
    expect(() => new CheckDispatcher({ partitionPolicy: "halt" as never })).toThrow('"keep_running" or "stop"');
    const dispatcher = new CheckDispatcher();
    await expect(dispatcher.answer("a", "{}")).rejects.toThrow("a sent no poll");
    await expect(runWorker({ worker: {} } as never, AbortSignal.abort())).rejects.toThrow("checkNames, start and stop");
    start(test, (signal) => dispatcher.run(signal));
    await expect(dispatcher.run(AbortSignal.abort())).rejects.toThrow("leads already");
  });
});
