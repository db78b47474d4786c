import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it, onTestFinished } from "vitest";
import { PrometheusOutput } from "../../src/outputs/prometheus/output.js";
import type { MetricFamily } from "../../src/runtime/telemetry.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";
import { findPeer, freePort, startPeer } from "../support/peers.js";
import {
  atMs,
  checkOf,
  count,
  distribution,
  gauge,
  recordingLogger,
  report,
  status,
  taggedBuckets,
} from "./support.js";

function setUp() {
  const clock = new FakeClock();
  const { logger, lines } = recordingLogger();
  const output = new PrometheusOutput({ clock, logger });
  const text = () => [...output.render()].join("");
  return { clock, output, text, log: lines, samples: () => samplesOf(text()), check: checkOf() };
}

const samplesOf = (text: string) => text.split("\n").filter((line) => line !== "" && !line.startsWith("#"));

function family(name: string, type: MetricFamily["type"], ...samples: object[]) {
  return { name, type, help: "Help.", samples } as MetricFamily;
}

const latency = family(
  "api_elapsed",
  "histogram",
  { suffix: "_bucket", labels: { le: "+Inf" }, value: 2 },
  { suffix: "_sum", value: 0.5 },
  { suffix: "_count", value: 2 },
);

describe("names and labels", () => {
  it("maps a run to gauges, counters and statuses", () => {
    const { output, text, check } = setUp();
    const serviceChecks = [status("http.can_connect", 2, ["url:http://a:80/"], "refused")];
    const metrics = [gauge("network.http.can_connect", 0, ["instance:shop"], "node-1"), count("jobs.count", 3)];
    output.write(check, report(metrics, { serviceChecks }));
    expect(text().replace(/^# HELP.*\n/gm, "")).toBe(`# TYPE network_http_can_connect gauge
network_http_can_connect{host="node-1",instance="shop"} 0
# TYPE jobs_count_total counter
jobs_count_total 3
# TYPE muster_service_check_status gauge
muster_service_check_status{service_check="http.can_connect",url="http://a:80/"} 2
`);
  });

  it.each([
    [["canary"], '{canary="true"}'],
    [["empty:", ""], ""],
    [["role:a", "role:b"], '{role="a,b"}'],
    [["a.b:1", "a_b:2"], '{a_b="1,2"}'],
    [["5xx:y", ":z"], '{_5xx="y",tag="z"}'],
    [["__name__:x", "__proto__:y", "constructor:z"], '{constructor="z",tag__name__="x",tag__proto__="y"}'],
    [["service_check:x"], '{tag_service_check="x"}'],
    [['a:"} 1\nforged{b="\\'], '{a="\\"} 1\\nforged{b=\\"\\\\"}'],
    [["a:é😀\ud800"], '{a="é😀\ufffd"}'],
  ])("writes the tags %j as %s", (tags, labels) => {
    const { output, samples, check } = setUp();
    output.write(check, report([gauge("m", 1, tags)]));
    expect(samples()).toEqual([`m${labels} 1`]);
  });

  it("keeps both a host tag and the hostname", () => {
    const { output, samples, check } = setUp();
    output.write(check, report([gauge("m", 1, ["host:target"], "node-1")]));
    expect(samples()).toEqual(['m{agent_host="node-1",host="target"} 1']);
  });

  it("loses nothing when names or types collide", () => {
    const { output, samples, text, check } = setUp();
    const metrics = [gauge("a.b", 1), gauge("a_b", 2), count("c", 3), gauge("c.total", 4)];
    output.write(check, report([...metrics, gauge("muster.service_check.status", 5)]));
    expect(samples()).toEqual([
      "a_b 1",
      'a_b{submitted_as="gauge:a_b"} 2',
      "c_total 3",
      'c_total{submitted_as="gauge:c.total"} 4',
      "exported_muster_service_check_status 5",
    ]);
    expect(text()).toContain("# TYPE c_total untyped");
  });
});

describe("distributions", () => {
  it("become one histogram that adds up the runs of all checks, without the tags of the bounds", () => {
    const { output, text, check } = setUp();
    output.write(
      check,
      report(
        taggedBuckets(
          "wait.s",
          [
            [5, null, 1],
            [0.5, 1, 2],
          ],
          ["q:a"],
        ),
      ),
    );
    output.write(
      checkOf({ n: 2 }),
      report([
        distribution(
          "wait.s",
          [
            [null, -1, 4],
            [0.5, 1, 8],
            [1, 2, 0],
          ],
          ["le:1", "q:a"],
        ),
      ]),
    );
    expect(text()).toBe(`# HELP wait_s The check metric wait.s.
# TYPE wait_s histogram
wait_s_bucket{q="a",le="-1"} 4
wait_s_bucket{q="a",le="0.5"} 4
wait_s_bucket{q="a",le="1"} 14
wait_s_bucket{q="a",le="2"} 14
wait_s_bucket{q="a",le="5"} 14
wait_s_bucket{q="a",le="+Inf"} 15
wait_s_count{q="a"} 15
`);
  });

  it.each(["d", "d.count", "d.sum", "d.bucket"])("leave the name of the gauge %s to it", (name) => {
    const { output, samples, check } = setUp();
    output.write(check, report([distribution("d", [[null, null, 1]])]));
    output.write(check, report([gauge(name, 7)]));
    expect(samples()).toEqual(['exported_d_bucket{le="+Inf"} 1', "exported_d_count 1", `${name.replace(".", "_")} 7`]);
  });

  it("keep 500 bounds at most, and still count every value", () => {
    const { output, samples, check } = setUp();
    for (let n = 0; n < 600; n++) output.write(check, report([distribution("d", [[n, n + 1, 1]])]));
    expect(samples()).toHaveLength(502);
    expect(samples().slice(-3)).toEqual(['d_bucket{le="499"} 499', 'd_bucket{le="+Inf"} 600', "d_count 600"]);
  });

  it("stay as long as an idle counter", async () => {
    const { output, samples, check, clock } = setUp();
    output.write(check, report([distribution("d", [[null, null, 1]])]));
    output.write(check, report([]));
    expect(samples()).toContain("d_count 1");
    await clock.advance(300_000);
    output.write(check, report([]));
    expect(samples()).toEqual([]);
  });
});

describe("a series' life", () => {
  it("adds up counts, and keeps negative ones out of the counter", () => {
    const { output, samples, check } = setUp();
    for (const value of [2, 0, -1, 5]) output.write(check, report([count("jobs", value)]));
    output.write(check, report([{ ...count("jobs", 1), type: "rate" }]));
    expect(samples()).toEqual(["jobs_total 8", "jobs_decrease_total 1"]);
  });

  it("follows points that change their order or repeat", () => {
    const { output, samples, check } = setUp();
    output.write(check, report([count("a", 1), count("b", 10), count("a", 1)]));
    output.write(check, report([count("b", 10), count("b", 10), count("a", 1)]));
    expect(samples()).toEqual(["a_total 3", "b_total 30"]);
    output.withdraw(check);
    expect(samples()).toEqual([]);
  });

  it("shares a series between checks, and does not lower a counter when one goes", () => {
    const { output, samples } = setUp();
    const [a, b] = [checkOf({ n: 1 }), checkOf({ n: 2 })];
    output.write(a, report([gauge("g", 1), count("c", 1)]));
    output.write(b, report([gauge("g", 2), count("c", 2)]));
    output.withdraw(a);
    expect(samples()).toEqual(["g 2", "c_total 3"]);
  });

  it("keeps only the newest idle counters of a check whose tags keep changing, and warns", () => {
    const { output, samples, check, log } = setUp();
    for (let run = 0; run < 10; run++)
      output.write(check, report(Array.from({ length: 1000 }, (_, id) => count("c", 1, [`id:${id}`, `run:${run}`]))));
    expect(samples()).toHaveLength(3000);
    expect(samples().every((line) => /run="[789]"/.test(line))).toBe(true);
    expect(log).toEqual([expect.stringContaining("The tags of c in the check demo keep changing")]);
  });

  it("drops a gauge with the first run that lacks it, and a counter after five idle minutes", async () => {
    const { output, samples, check, clock } = setUp();
    output.write(check, report([gauge("g", 1), count("c", 1)], { serviceChecks: [status("s", 0)] }));
    await clock.advance(299_000);
    output.write(check, report([]));
    expect(samples()).toEqual(["c_total 1"]);
    await clock.advance(1000);
    output.write(check, report([]));
    expect(samples()).toEqual([]);
  });

  it("expires the series of a check that has stopped running, by its own interval", async () => {
    const { output, samples, check, clock } = setUp();
    output.write(check, report([gauge("often", 1)]));
    output.write(checkOf({ min_collection_interval: 3600 }), report([gauge("hourly", 1)]));
    await clock.advance(60_000);
    expect(samples()).toEqual(["hourly 1"]);
    await clock.advance(3 * 3_600_000);
    expect(samples()).toEqual([]);
  });

  it.each(["before", "after"])("survives a move whose withdrawal comes %s the new runner's result", (order) => {
    const { output, samples } = setUp();
    const [onOld, onNew] = [checkOf(), checkOf()];
    output.write(onOld, report([gauge("g", 1)]));
    if (order === "before") output.withdraw(onOld);
    output.write(onNew, report([gauge("g", 2)]));
    if (order === "after") output.withdraw(onOld);
    expect(samples()).toEqual(["g 2"]);
  });

  it("ignores a run that outlived its withdrawal, but not a later one", () => {
    const { output, samples, check } = setUp();
    output.withdraw(check);
    output.write(check, report([gauge("g", 1)], { startedAtMs: atMs - 1 }));
    expect(samples()).toEqual([]);
    output.write(check, report([gauge("g", 2)], { startedAtMs: atMs + 1 }));
    expect(samples()).toEqual(["g 2"]);
  });

  it("writes a large scrape in small pieces, with no series twice though checks move meanwhile", () => {
    const { output } = setUp();
    const checks = Array.from({ length: 10_000 }, (_, n) => checkOf({ n }));
    const write = (n: number) => output.write(checks[n]!, report([gauge("g", 1, [`n:${n}`]), gauge(`own${n % 7}`, 1)]));
    for (const n of checks.keys()) write(n);
    const pieces: string[] = [];
    for (const piece of output.render()) {
      output.withdraw(checks[pieces.length]!);
      write(pieces.push(piece) - 1);
    }
    expect(Math.max(...pieces.map((piece) => piece.length))).toBeLessThan(20_000);
    const samples = samplesOf(pieces.join(""));
    expect([samples.length, new Set(samples).size]).toEqual([10_007, 10_007]);
  });
});

describe("metric sources", () => {
  it("shows names as given, adds up equal series, and moves a check's metric out of their way", () => {
    const { output, samples, check } = setUp();
    for (const value of [1, 2]) output.addSource(() => [family("api_requests", "counter", { value })]);
    output.addSource(() => [latency]);
    output.write(check, report([gauge("api.requests", 7), gauge("api.elapsed.sum", 8)]));
    expect(samples()).toEqual([
      "api_requests 3",
      'api_elapsed_bucket{le="+Inf"} 2',
      "api_elapsed_sum 0.5",
      "api_elapsed_count 2",
      "exported_api_requests 7",
      "exported_api_elapsed_sum 8",
    ]);
  });

  it("goes on past sources that throw or contradict others, and warns once", () => {
    const { output, samples, log } = setUp();
    output.addSource(() => {
      throw new Error("boom");
    });
    function* failing() {
      yield { value: 1 };
      throw new Error("later");
    }
    output.addSource(() => [{ ...family("partial", "gauge"), samples: failing() }]);
    output.addSource(() => [family("partial", "counter", { value: 5 }), family("fine", "gauge", { value: Infinity })]);
    expect(samples()).toEqual(["partial 1", "fine +Inf"]);
    expect(log).toEqual(["warn A metric source failed: boom"]);
  });
});

describe.skipIf(!findPeer("promtool") || !findPeer("prometheus"))("with Prometheus's own programs", () => {
  const promtool = (input: string) =>
    spawnSync(findPeer("promtool")!, ["check", "metrics"], { input, encoding: "utf8" });

  function writeNoise(output: PrometheusOutput) {
    const bits = [...'ab_.:5"\\\n\r{},= #é\0', "\ud800", "\udc00", "total", "__name__", "le", "host"];
    const text = fc.string({ unit: fc.constantFrom(...bits), maxLength: 3 });
    const tags = fc.array(
      fc.oneof(
        text,
        fc.tuple(text, text).map((pair) => pair.join(":")),
      ),
      { maxLength: 3 },
    );
    const point = fc.tuple(text, fc.integer(), tags, text);
    fc.sample(point, { seed: 6, numRuns: 2000 }).forEach((fields, n) => {
      const serviceChecks = [status(fields[0], 1, fields[2])];
      const spread = n % 5 ? [] : [distribution(fields[0], [[0, n % 3, 1]], fields[2])];
      output.write(checkOf({ n }), report([(n % 2 ? gauge : count)(...fields), ...spread], { serviceChecks }));
    });
  }

  it("draws no remark for suffixes and labels that belong to other types", () => {
    const { output, text, check } = setUp();
    output.addSource(() => [family("api_requests", "counter", { value: 1 }), latency]);
    const gauges = ["a.count", "a.sum", "a.bucket", "a.total"].map((name) => gauge(name, 1));
    output.write(
      check,
      report([
        ...gauges,
        gauge("q", 1, ["quantile:0.5"]),
        count("x.bucket", 1),
        count("y.total", 1),
        distribution("d", [[0, 1, 1]]),
      ]),
    );
    expect(promtool(text())).toMatchObject({ status: 0, stderr: "" });
  });

  it("is parsed and stored whole, whatever the text", async () => {
    const { output, text, samples, check } = setUp();
    writeNoise(output);
    const hostile = '"} 1\n# TYPE \\n é😀';
    output.write(check, report([gauge("network.http.can_connect", 1, [`url:${hostile}`, "instance:shop"])]));
    output.write(
      checkOf({ waits: true }),
      report(
        taggedBuckets("wait", [
          [0, 1, 10],
          [4, 8, 80],
          [8, null, 10],
        ]),
      ),
    );
    expect(promtool(text()).stderr).not.toContain("error while linting");

    const server = createServer((_request, response) => response.end(text())).listen(0, "127.0.0.1");
    onTestFinished(() => void server.close());
    await once(server, "listening");
    const targets = [`127.0.0.1:${(server.address() as AddressInfo).port}`];
    const job = { job_name: "muster", scrape_interval: "1s", honor_labels: true, static_configs: [{ targets }] };
    const folder = tempFolder({ "prometheus.yml": JSON.stringify({ scrape_configs: [job] }) });
    const port = await freePort();
    const flags = [`--config.file=${join(folder, "prometheus.yml")}`, `--storage.tsdb.path=${join(folder, "data")}`];
    const peer = await startPeer(findPeer("prometheus")!, [...flags, `--web.listen-address=127.0.0.1:${port}`], port);
    onTestFinished(peer.stop);
    const query = async (expression: string) => {
      const response = await fetch(`http://127.0.0.1:${port}/api/v1/query?query=${encodeURIComponent(expression)}`);
      return ((await response.json()) as { data: { result: { metric: object; value: string[] }[] } }).data.result;
    };

    await expect
      .poll(() => query("network_http_can_connect"))
      .toMatchObject([{ metric: { url: hostile, instance: "shop" }, value: [expect.anything(), "1"] }]);
    const [stored] = await query('count({job="muster",__name__!~"up|scrape_.*"})');
    expect(Number(stored?.value[1])).toBe(samples().length);
    const quantile = async (rank: number) =>
      (await query(`histogram_quantile(${rank}, wait_bucket)`)).map(({ value }) => value[1]);
    expect(await Promise.all([0.05, 0.5, 0.99].map(quantile))).toEqual([["0.5"], ["6"], ["8"]]);
    output.withdraw(check);
    await expect.poll(() => query("network_http_can_connect")).toEqual([]);
  });
});
