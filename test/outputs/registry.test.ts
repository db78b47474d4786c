import { describe, expect, it } from "vitest";
import { PrometheusOutput } from "../../src/collector-entry.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { single } from "../../src/runtime/telemetry.js";
import { FakeClock } from "../support/fake-clock.js";

function setUp() {
  const [clock, warnings] = [new FakeClock(), [] as string[]];
  const logger = { ...silentLogger, warn: (_fields: object, message: string) => void warnings.push(message) };
  return { clock, warnings, output: new PrometheusOutput({ clock, logger }) };
}

const gauge = (name: string, value = 1) => [single("gauge", name, value, "")];
const samplesIn = (pieces: Iterable<string>) => [...pieces].join("").match(/^\w.*/gm) ?? [];

describe("sources", () => {
  it("are awaited together, beside those that need no waiting", async () => {
    const { output, clock } = setUp();
    const after = (ms: number) => new Promise<void>((resolve) => clock.after(ms, resolve));
    output.addSource(() => gauge("now"));
    for (const name of ["a", "b"]) output.addSource(() => after(3000).then(() => gauge(name)));
    const scrape = output.renderAsync();
    await clock.advance(3000);
    expect(samplesIn(await scrape)).toEqual(["now 1", "a 1", "b 1"]);
    expect(clock.pendingTimers).toBe(0);
  });

  it("cost a scrape only their own metrics when they hang, and are told to give up", async () => {
    const { output, clock, warnings } = setUp();
    let given: AbortSignal | undefined;
    output.addSource((signal) => new Promise(() => (given = signal)));
    output.addSource(async () => gauge("fine"));
    const scrape = output.renderAsync({ timeoutMs: 200 });
    await clock.advance(199);
    expect(given?.aborted).toBe(false);
    await clock.advance(1);
    expect([samplesIn(await scrape), given?.aborted]).toEqual([["fine 1"], true]);
    expect(warnings).toEqual([expect.stringContaining("no metrics within 200 ms")]);
  });

  it("are left out, with a warning, when they reject, or when render cannot wait for them", async () => {
    const { output, clock, warnings } = setUp();
    output.addSource(() => Promise.reject(new Error("the database is down")));
    output.addSource(() => gauge("fine"));
    expect(samplesIn(await output.renderAsync())).toEqual(["fine 1"]);
    await clock.advance(3_600_000);
    expect(samplesIn(output.render())).toEqual(["fine 1"]);
    expect(warnings).toEqual([expect.stringContaining("database is down"), expect.stringContaining("renderAsync")]);
  });

  it("are gone once removed, also from a scrape that is waiting", async () => {
    const { output } = setUp();
    const [quick, slow] = [() => gauge("quick"), async () => gauge("slow")];
    for (const source of [quick, slow]) output.addSource(source);
    const scrape = output.renderAsync();
    expect([output.removeSource(slow), output.removeSource(slow)]).toEqual([true, false]);
    expect(samplesIn(await scrape)).toEqual(["quick 1"]);
    output.removeSource(quick);
    expect(samplesIn(output.render())).toEqual([]);
  });
});

describe("a pushed point", () => {
  it("lasts for its own time to live, counted from its last push", async () => {
    const { output, clock } = setUp();
    output.push({ name: "rows", value: 1, labels: { job: "a" }, ttlMs: 1000 });
    output.push({ name: "rows", value: 2, labels: { job: "b" } });
    await clock.advance(999);
    output.push({ name: "rows", value: 3, labels: { job: "a" }, ttlMs: 1000 });
    await clock.advance(999);
    expect(samplesIn(output.render())).toEqual(['rows{job="a"} 3', 'rows{job="b"} 2']);
    await clock.advance(1);
    expect(samplesIn(await output.renderAsync())).toEqual(['rows{job="b"} 2']);
    await clock.advance(300_000 - 1999);
    expect([...output.render()].join("")).toBe("");
  });

  it("replaces the same series however that is written, and keeps its labels as text", () => {
    const { output } = setUp();
    const labels = { "a.b": '"\n', c: "1" };
    output.push({ name: "sent.total", value: 1, type: "counter", labels: { c: "1", a_b: '"\n', none: "" } });
    output.push({ name: "sent_total", value: 2, type: "counter", help: "Mails.", labels });
    labels.c = "changed";
    expect([...output.render()].join("")).toBe(
      '# HELP sent_total Mails.\n# TYPE sent_total counter\nsent_total{a_b="\\"\\n",c="1"} 2\n',
    );
  });

  it.each([
    [{ name: "a", value: "1" }, "a number as its value"],
    [{ name: "a", value: 1, ttl: 5 }, 'no "ttl"'],
    [{ name: "a", value: 1, ttlMs: 0 }, "above 0"],
    [{ name: "a", value: 1, type: "histogram" }, "as a gauge or as a counter"],
  ])("is refused as %j", (point, message) => {
    expect(() => setUp().output.push(point as never)).toThrow(message);
  });
});
