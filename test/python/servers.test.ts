import { execFile } from "node:child_process";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { describe, expect, it, onTestFinished } from "vitest";
import type { MetricPoint, RunReport, ServiceCheckPoint } from "../../src/collector/report.js";
import type { Mapping } from "../../src/integration/value.js";
import { tempFolder } from "../support/folders.js";
import { findPeer, freePort, startPeer } from "../support/peers.js";
import { python } from "../support/python.js";
import { pythonRunner } from "./harness.js";

const run = promisify(execFile);
const fixture = (path: string) => fileURLToPath(new URL(`fixtures/${path}`, import.meta.url));
/** The stub refuses Datadog's reserved tags, such as `env`. */
const tags = ["team:shop", "stage:test"];

/** One run, as fixtures/record.py prints it. */
interface Recording {
  readonly metrics: (Omit<MetricPoint, "type"> & { type: "gauge" | "rate" | "count" | "monotonic_count" })[];
  readonly serviceChecks: ServiceCheckPoint[];
  readonly error: string | null;
}

async function instanceOf(name: string, options: Mapping) {
  return (await pythonRunner({}, { additional_checksd: fixture("servers") })).instance(name, options);
}

/**
 * Runs a check twice under Datadog's stub aggregator and twice in Muster, and holds the second runs against each other.
 * Values are left out for the metrics that `moving` names.
 */
async function expectSameAsStub(module: string, options: Mapping, moving: string[] = []): Promise<RunReport> {
  const args = ["-B", fixture("record.py"), fixture("servers"), module, JSON.stringify(options)];
  const [first, second]: [Recording, Recording] = JSON.parse((await run(python!, args)).stdout);
  const instance = await instanceOf(module.replace("datadog_checks.", ""), options);
  await instance.run();
  const report = await instance.run();

  // The stub records calls as they are. An Agent then sorts the tags, fills in its host, and takes differences.
  const series = (point: Pick<MetricPoint, "name" | "tags" | "hostname">) =>
    `${point.name} [${point.tags}] on ${point.hostname}`;
  const completed = <T extends Pick<MetricPoint, "tags" | "hostname">>(call: T): T => ({
    ...call,
    tags: call.tags.toSorted(),
    hostname: call.hostname || "test-host",
  });
  const baselines = new Map(first.metrics.map((call) => [series(call), call.value]));
  const types = { gauge: "gauge", rate: "gauge", count: "count", monotonic_count: "count" } as const;
  const expected = second.metrics.map((call) => {
    const value = call.value - (call.type === "monotonic_count" ? baselines.get(series(call))! : 0);
    return { ...completed(call), type: types[call.type], value };
  });

  const metricLine = (point: MetricPoint) =>
    `${series(point)} ${point.type} ${moving.includes(point.name) ? "" : point.value}`;
  const statusLine = (point: ServiceCheckPoint) => `${series(point)} ${point.status} ${point.message}`;
  expect(report.metrics.map(metricLine).sort()).toEqual(expected.map(metricLine).sort());
  expect(report.serviceChecks.map(statusLine)).toEqual(second.serviceChecks.map(completed).map(statusLine));
  expect(report.error?.replace(/^\w+: /, "") ?? null).toBe(second.error);
  expect(report.warnings).toEqual([]);
  return report;
}

async function serve(program: string, args: string[], port: number) {
  const peer = await startPeer(program, args, port);
  onTestFinished(peer.stop);
  return peer;
}

const statuses = ({ serviceChecks }: RunReport) => serviceChecks.map(({ name, status }) => `${name} ${status}`);
const valuesOf = ({ metrics }: RunReport, name: string) =>
  metrics.filter((point) => point.name === name).map(({ value }) => value);

const uwsgi = findPeer("uwsgi-core");
describe.skipIf(!python || !uwsgi)("datadog-uwsgi-stats", () => {
  const module = "datadog_checks.uwsgi_stats";

  it("reports on a real uWSGI what the stub records", async () => {
    const port = await freePort();
    const flags = "--master --processes 2 --die-on-term --cache2 name=pages,items=10".split(" ");
    const peer = await serve(
      uwsgi!,
      [...flags, "--socket", join(tempFolder(), "app"), "--stats", `127.0.0.1:${port}`],
      port,
    );
    const options = { stats_url: `tcp://127.0.0.1:${port}`, collect_per_core: true, tags };
    await expect.poll(peer.output).toContain("spawned uWSGI worker 2");
    const report = await expectSameAsStub(module, options, ["uwsgi.worker.uptime", "uwsgi.worker.accepting"]);
    expect(statuses(report)).toEqual(["uwsgi.can_connect 0", "uwsgi.worker_saturation 0"]);
    expect(valuesOf(report, "uwsgi.workers.total")).toEqual([2]);
    expect(valuesOf(report, "uwsgi.worker.core.requests")).toEqual([0, 0]);
  });

  it("fails as under the stub when uWSGI is down", async () => {
    const report = await expectSameAsStub(module, { stats_url: `tcp://127.0.0.1:${await freePort()}`, tags });
    expect(statuses(report)).toEqual(["uwsgi.can_connect 2"]);
    expect(report.error).toContain("ConnectionRefusedError");
  });
});

const memcached = findPeer("memcached");
describe.skipIf(!python || !memcached)("a check on a plain socket", () => {
  it("reports on a real memcached what the stub records", async () => {
    const port = await freePort();
    await serve(memcached!, `-l 127.0.0.1 -p ${port} -u nobody -m 16 -t 2`.split(" "), port);
    const report = await expectSameAsStub("cache_stats", { port, tags }, ["cache.uptime", "cache.bytes_read"]);
    expect(statuses(report)).toEqual(["cache.can_connect 0"]);
    expect(valuesOf(report, "cache.limit_maxbytes")).toEqual([16 * 2 ** 20]);
    expect(valuesOf(report, "cache.connections")).toEqual([1]);
    expect(valuesOf(report, "cache.bytes_read")[0]).toBeGreaterThan(0);
  });

  it("fails as under the stub when memcached is down, and points at its own line", async () => {
    const report = await expectSameAsStub("cache_stats", { port: await freePort(), tags });
    expect(statuses(report)).toEqual(["cache.can_connect 2"]);
    expect(report.stack).toMatch(/cache_stats\.py", line \d+, in read_stats/);
  });
});

/** Debian keeps the server's programs out of PATH, in a folder for each version. */
const debianFolder = "/usr/lib/postgresql";
const versions = existsSync(debianFolder) ? readdirSync(debianFolder) : [];
const postgres =
  versions.map((each) => join(debianFolder, each, "bin/postgres")).find(existsSync) ?? findPeer("postgres");

/** Creates a database with a few orders. Resolves to a function that starts its server. */
async function createDatabase(port: number) {
  const folder = tempFolder();
  // PostgreSQL refuses to run as root.
  const isRoot = process.getuid?.() === 0;
  if (isRoot) chownSync(folder, 65534, 65534);
  const asUser = isRoot ? ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"] : [];
  const initdb = [join(postgres!, "../initdb"), ..."--no-sync --no-locale -E UTF8 -A trust -U shop".split(" "), folder];
  await run("env", [...asUser, ...initdb], { cwd: folder });
  const filling = run("env", [...asUser, postgres!, "--single", "-F", "-D", folder, "postgres"], { cwd: folder });
  filling.child.stdin!.end(
    "CREATE TABLE orders AS SELECT * FROM (VALUES ('Köln', 10), ('Köln', 15), ('Oslo', 7)) AS rows (city, total)\n",
  );
  await filling;

  return async () => {
    const flags = ["-F", "-D", folder, "-h", "127.0.0.1", "-p", `${port}`, "-k", ""];
    const peer = await startPeer("env", [...asUser, postgres!, ...flags], port);
    // After SIGTERM alone it would wait for its clients to leave.
    const stop = () => {
      peer.child.kill("SIGINT");
      return peer.stop();
    };
    onTestFinished(stop);
    await expect.poll(peer.output).toContain("ready to accept connections");
    return stop;
  };
}

describe.skipIf(!python || !postgres)("a check with psycopg", () => {
  it("reports on a real PostgreSQL what the stub records", async () => {
    const port = await freePort();
    await (await createDatabase(port))();
    const report = await expectSameAsStub("orders", { port, tags });
    expect(statuses(report)).toEqual(["orders.can_connect 0"]);
    expect(report.metrics).toContainEqual(
      expect.objectContaining({
        name: "orders.mean_total",
        value: 12.5,
        tags: ["city:Köln", "stage:test", "team:shop"],
      }),
    );
    expect(valuesOf(report, "orders.runs_on_connection")).toEqual([1]);
  });

  it("is CRITICAL as under the stub when PostgreSQL is down", async () => {
    const report = await expectSameAsStub("orders", { port: await freePort(), tags });
    expect(statuses(report)).toEqual(["orders.can_connect 2"]);
  });

  it("notices that its server has stopped, and recovers when it is back", async () => {
    const port = await freePort();
    const start = await createDatabase(port);
    const stop = await start();
    const instance = await instanceOf("orders", { port, tags });
    expect(statuses(await instance.run())).toEqual(["orders.can_connect 0"]);
    await stop();
    expect(statuses(await instance.run())).toEqual(["orders.can_connect 2"]);
    await start();
    expect(valuesOf(await instance.run(), "orders.open").sort()).toEqual([1, 2]);
  });
});
