import fc from "fast-check";
import { expect, test } from "vitest";
import type { RunReport } from "../../src/collector/report.js";
import { SamplesBuilder, type Series, withPlainPoints } from "../../src/collector/samples.js";
import { ItemEncoder, type Items } from "../../src/outputs/datadog/items.js";
import { protobufEncoding } from "../../src/outputs/otlp/encodings.js";
import { MetricMapper, resourcesOf } from "../../src/outputs/otlp/metrics.js";
import { OutputSet } from "../../src/outputs/output-set.js";
import { PrometheusOutput } from "../../src/outputs/prometheus/output.js";
import { CheckSeries } from "../../src/outputs/remote-write/series.js";
import { runAtOnce } from "../../src/runtime/steps.js";
import { FakeClock } from "../support/fake-clock.js";
import { atMs, checkOf, gauge, report, status } from "./support.js";

const checks = [checkOf({ n: 0 }), checkOf({ n: 1 })];

/** What each output has made of these runs, which two checks give in turn. */
async function outputsOf(reports: readonly RunReport[]) {
  const clock = new FakeClock();
  const prometheus = new PrometheusOutput({ clock });
  const set = new OutputSet({ outputs: [prometheus], deny: ["denied"] });
  const written: string[] = [];
  const writer = { add: (...sample: unknown[]) => written.push(sample.join(" ")) };
  const context = { series: new Map(), labels: new Map(), writer: writer as never };
  const [remote, encoders] = [checks.map(() => new CheckSeries(context)), checks.map(() => new ItemEncoder())];
  const mapper = new MetricMapper("delta");
  const results: unknown[] = [];
  for (const [index, run] of reports.entries()) {
    const [at, items] = [index % 2, { series: [], sketches: [], service_checks: [], events: [] } as Items];
    await clock.advance(20_000);
    set.write(checks[at]!, run);
    runAtOnce(remote[at]!.write(run, 15_000));
    runAtOnce(encoders[at]!.encode(run, items));
    const otlp = protobufEncoding.request(resourcesOf(runAtOnce(mapper.map([{ check: checks[at]!, report: run }]))));
    results.push([...prometheus.render()].join("").split("\n").sort(), written.splice(0).sort(), items, otlp);
  }
  for (const check of checks) set.withdraw(check);
  for (const series of remote) runAtOnce(series.leave(atMs));
  return [results, [...prometheus.render()].join(""), written.sort(), context.series.size];
}

test("every output makes the same of a run's samples as of its plain points", () => {
  const picks = fc
    .shuffledSubarray([0, 1, 2, 3, 4])
    .chain((order) => fc.tuple(...order.map((at) => fc.tuple(fc.constant(at), fc.nat(3)))));
  const runs = fc.array(fc.record({ picks, fails: fc.boolean() }), { maxLength: 10 });
  const property = fc.asyncProperty(runs, fc.boolean(), async (runs, isScrape) => {
    const kinds = [
      ["g", "gauge"],
      ["g", "gauge"],
      ["denied", "gauge"],
      ["c", "count"],
      ["c", "count"],
    ] as const;
    const all = checks.map((_, owner) =>
      kinds.map(([name, type], at): Series => {
        const scrapedType = isScrape ? (type === "count" ? "counter" : type) : undefined;
        // The checks share their gauges.
        return { name, type, tags: [`n:${at}${type === "count" ? owner : ""}`], hostname: "", scrapedType };
      }),
    );
    const builders = checks.map(() => new SamplesBuilder());
    const reports = runs.map(({ picks, fails }, index) => {
      const [builder, startedAtMs] = [builders[index % 2]!, atMs + index * 100_000];
      for (const [at, value] of picks) {
        if (isScrape) builder.addScraped(all[index % 2]![at]!, value, value + index, value === 3 ? atMs : undefined);
        else builder.add(all[index % 2]![at]!, value);
      }
      return report([], {
        startedAtMs,
        samples: builder.take(startedAtMs),
        serviceChecks: [status("s", fails ? 2 : 0)],
      });
    });
    expect(await outputsOf(reports)).toEqual(await outputsOf(reports.map(withPlainPoints)));
  });
  return fc.assert(property, { seed: 1 });
});

test("a large run is written in the background, and what follows it waits its turn", async () => {
  const builder = new SamplesBuilder();
  for (let n = 0; n < 20_000; n++) builder.add({ ...gauge("large", 1, [`n:${n}`]), scrapedType: undefined }, 1);
  const output = new PrometheusOutput();
  const names = () => new Set([...output.render()].join("").match(/^\w+/gm));
  output.write(checks[0]!, report([], { samples: builder.take(atMs) }));
  output.write(checks[0]!, report([gauge("later", 1)]));
  output.write(checks[1]!, report([gauge("other", 1)]));
  expect([names().has("other"), names().has("later")]).toEqual([true, false]);
  await expect.poll(names).toEqual(new Set(["other", "later"]));
});

test("an output of another program gets plain points", () => {
  const [builder, seen] = [new SamplesBuilder(), [] as RunReport[]];
  for (const name of ["kept", "denied"]) builder.add({ ...gauge(name, 0), scrapedType: undefined }, 2);
  const set = new OutputSet({ outputs: [{ name: "own", write: (_, run) => void seen.push(run) }], deny: ["denied"] });
  set.write(checks[0]!, report([], { samples: builder.take(atMs) }));
  expect(seen).toStrictEqual([report([gauge("kept", 2)])]);
});
