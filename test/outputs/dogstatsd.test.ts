import { createSocket } from "node:dgram";
import { once } from "node:events";
import { describe, expect, it, onTestFinished } from "vitest";
import type { RunReport } from "../../src/collector/report.js";
import { dogStatsDDestination } from "../../src/outputs/dogstatsd.js";
import { atMs, checkOf, count, distribution, event, gauge, report, status } from "./support.js";

async function setUp() {
  const datagrams: string[] = [];
  const server = createSocket("udp4").on("message", (bytes) => datagrams.push(String(bytes)));
  await once(server.bind(0, "127.0.0.1"), "listening");
  const destination = dogStatsDDestination("localhost", server.address().port);
  const close = () => new Promise((resolve) => server.once("close", resolve).close());
  onTestFinished(() => destination.close?.());
  server.unref();
  const send = (run: RunReport) =>
    destination.prepare([{ check: checkOf(), report: run }])(new AbortController().signal);
  return { datagrams, send, close, lines: () => datagrams.join("").split("\n").slice(0, -1) };
}

const seconds = atMs / 1000;

describe("DogStatsD", () => {
  it("writes each kind, with the hostname or the mark for none", async () => {
    const { send, lines } = await setUp();
    const metrics = [gauge("jobs.queued", 7, ["env:prod"]), count("jobs.done", -2, [], "node-1")];
    const serviceChecks = [status("nginx.can_connect", 2, ["host:web"], "no\nanswer | at all")];
    const events = [event("Déployé", { text: "a\nb|c", alertType: "error", aggregationKey: "k", sourceTypeName: "s" })];
    expect(await send(report(metrics, { serviceChecks, events }))).toEqual({ kind: "sent" });
    await expect
      .poll(lines)
      .toEqual([
        "jobs.queued:7|g|#env:prod,host:",
        "jobs.done:-2|c|#host:node-1",
        `_sc|nginx.can_connect|2|d:${seconds}|#tag_host:web,host:|m:no\\nanswer _ at all`,
        `_e{9,6}:Déployé|a\\nb|c|d:${seconds}|p:normal|t:error|k:k|s:s|#host:`,
      ]);
  });

  it("writes each bucket that holds values as one value with a weight", async () => {
    const { send, lines } = await setUp();
    await send(
      report([
        distribution(
          "wait",
          [
            [null, -1, 1],
            [-1, 0, 0],
            [1, 2, 4],
            [2, null, 10],
          ],
          ["a:b"],
        ),
      ]),
    );
    await expect
      .poll(lines)
      .toEqual(["wait:-1|d|#a:b,host:", "wait:1.5|d|@0.25|#a:b,host:", "wait:2|d|@0.1|#a:b,host:"]);
  });

  it("gives sample rates from which the Agent, rounding down, gets each count back", async () => {
    const { send, lines } = await setUp();
    const counts = [...Array.from({ length: 1000 }, (_, n) => n + 2), 123_456_789_012];
    await send(report(counts.map((count) => distribution("d", [[0, 1, count]]))));
    await expect.poll(() => lines().map((line) => Math.trunc(1 / Number(/@([^|]+)/.exec(line)?.[1])))).toEqual(counts);
  });

  it("lets no text forge a field or a line", async () => {
    const { send, lines } = await setUp();
    await send(report([gauge("a:1|c\nb", 1, ["x:1,host:evil|@0.1\nc:1|g"], "h,i"), gauge("_e{1,1}", 1)]));
    await expect.poll(lines).toEqual(["a_1_c_b:1|g|#x:1_host:evil_@0.1_c:1_g,host:h_i", "e{1,1}:1|g|#host:"]);
  });

  it("packs datagrams, cuts long texts at a character, and counts a line that cannot fit", async () => {
    const { send, lines, datagrams } = await setUp();
    const metrics = Array.from({ length: 200 }, (_, n) => gauge("m", n, ["tag:ééééé"]));
    await send(report(metrics));
    await expect.poll(lines).toHaveLength(200);
    expect(datagrams.map((text) => Buffer.byteLength(text)).every((size) => size <= 1432)).toBe(true);
    expect(datagrams).toHaveLength(5);

    datagrams.length = 0;
    const long = "😀".repeat(5000);
    const rest = { events: [event("t", { text: long })], serviceChecks: [status("s", 1, [], long)] };
    expect(await send(report([gauge("m", 1, [long])], rest))).toMatchObject({ kind: "refused", items: 1 });
    await expect.poll(lines).toHaveLength(2);
    const [, length, text] = /^_e\{1,(\d+)\}:t\|((?:😀)+)\|d:/u.exec(lines()[1]!)!;
    expect(Buffer.byteLength(text!)).toBe(Number(length));
    expect(Math.max(...datagrams.map((datagram) => Buffer.byteLength(datagram)))).toBeLessThanOrEqual(8192);
  });

  it("lets the receiver read during a run that would overfill its buffer", async () => {
    const { send, lines } = await setUp();
    await send(report(Array.from({ length: 5000 }, (_, n) => gauge("m", n, [`pad:${"x".repeat(100)}`]))));
    await expect.poll(() => lines().length).toBe(5000);
  });

  it("reports a port that has closed", async () => {
    const { send, close } = await setUp();
    await close();
    await expect
      .poll(() => send(report([gauge("m", 1)])))
      .toMatchObject({ kind: "refused", reason: expect.stringContaining("ECONNREFUSED") });
  });
});
