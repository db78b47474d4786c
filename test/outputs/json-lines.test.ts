import { execFileSync } from "node:child_process";
import { readFileSync, renameSync, rmSync } from "node:fs";
import { open, readFile } from "node:fs/promises";
import { join } from "node:path";
import { Writable } from "node:stream";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import type { RunReport } from "../../src/collector/report.js";
import { BufferedOutput, type Destination } from "../../src/outputs/buffered.js";
import { jsonFileDestination, jsonStreamDestination } from "../../src/outputs/json-lines.js";
import { tempFolder } from "../support/folders.js";
import { checkOf, distribution, event, gauge, report, status } from "./support.js";

const check = checkOf({ name: "shop" });

function attemptOf(destination: Destination, run: RunReport) {
  const attempt = destination.prepare([{ check, report: run }]);
  return () => attempt(new AbortController().signal);
}

const records = (path: string) =>
  readFileSync(path, "utf8")
    .split("\n")
    .slice(0, -1)
    .map((line) => JSON.parse(line));

describe("JSON lines", () => {
  it("carries metrics, service checks, events and topology", async () => {
    const path = join(tempFolder(), "new/folder/out.jsonl");
    const topology = { snapshot: true, components: [{ id: "a", type: "db", data: { size: 5n } }], relations: [] };
    const rest = {
      serviceChecks: [status("up", 2, [], "a\nb")],
      events: [event("t", { text: "x", context: { a: 1 } })],
      topology,
    };
    await attemptOf(jsonFileDestination(path), report([gauge("m", 1.5, ["a:b"], "node-1")], rest))();
    const head = { version: 1, time: "2026-01-05T00:00:00.000Z", check: "demo", check_id: `demo:shop:${check.digest}` };
    expect(records(path)).toEqual([
      { ...head, kind: "metric", name: "m", type: "gauge", value: 1.5, tags: ["a:b"], host: "node-1" },
      { ...head, kind: "service_check", name: "up", status: 2, state: "CRITICAL", message: "a\nb", tags: [] },
      {
        ...head,
        kind: "event",
        title: "t",
        text: "x",
        context: { a: 1 },
        alert_type: "info",
        priority: "normal",
        tags: [],
      },
      { ...head, kind: "topology", ...topology, components: [{ id: "a", type: "db", data: { size: 5 } }] },
    ]);
  });

  it("carries buckets, logs and host tags, and lets no attribute of a log replace a field", async () => {
    const path = join(tempFolder(), "out");
    const logs = [{ message: "a\nb", timestamp: 1000, kind: "x" }, { timestamp: 1e30 }];
    const hostTags = [{ hostname: "db-1", source: "postgres", tags: ["role:primary"] }];
    await attemptOf(jsonFileDestination(path), report([distribution("d", [[1, null, 2]])], { logs, hostTags }))();
    const head = { version: 1, time: "2026-01-05T00:00:00.000Z", check: "demo", check_id: `demo:shop:${check.digest}` };
    const buckets = [{ lower: 1, upper: null, count: 2 }];
    expect(records(path)).toEqual([
      { ...head, kind: "metric", name: "d", type: "distribution", value: 2, buckets, tags: [] },
      {
        ...head,
        kind: "log",
        time: "1970-01-01T00:00:01.000Z",
        message: "a\nb",
        attributes: { timestamp: 1000, kind: "x" },
      },
      { ...head, kind: "log", attributes: { timestamp: 1e30 } },
      { ...head, kind: "host_tags", host: "db-1", source: "postgres", tags: ["role:primary"] },
    ]);
  });

  it("counts each log, list of host tags and bucket that a full buffer drops", () => {
    const output = new BufferedOutput(jsonFileDestination(join(tempFolder(), "out")), { maxItems: 5 });
    const hostTags = [{ hostname: "h", source: "s", tags: [] }];
    output.write(
      check,
      report(
        [
          distribution("d", [
            [0, 1, 9],
            [1, 2, 9],
          ]),
        ],
        { logs: [{ message: "a" }], hostTags },
      ),
    );
    output.write(check, report([], { logs: [{ message: "b" }, { message: "c" }] }));
    expect(output.counts).toMatchObject({ waiting: 2, dropped: 4 });
  });

  it("follows rotation, and starts a new line after a torn one", async () => {
    const path = join(tempFolder({ out: '{"torn' }), "out");
    const write = (value: number) => attemptOf(jsonFileDestination(path), report([gauge("m", value)]))();
    await write(1);
    renameSync(path, `${path}.1`);
    await write(2);
    expect(readFileSync(`${path}.1`, "utf8")).toMatch(/^\{"torn\n\{.*"value":1.*\}\n$/);
    expect(records(path)).toMatchObject([{ value: 2 }]);
    rmSync(path);
    await write(3);
    expect(records(path)).toMatchObject([{ value: 3 }]);
  });

  it("leaves only whole lines on a full disk, and later writes the rest once", async () => {
    const path = join(tempFolder({ out: "" }), "out");
    const handle = await open(path);
    await handle.close();
    const prototype = Object.getPrototypeOf(handle);
    const { write } = prototype;
    const spy = vi
      .spyOn(prototype, "write")
      .mockImplementationOnce(function (this: unknown, bytes) {
        return write.call(this, bytes, 0, (bytes as Buffer).indexOf("\n") + 20);
      })
      .mockRejectedValueOnce(new Error("ENOSPC: no space left on device"));
    onTestFinished(() => spy.mockRestore());

    const attempt = attemptOf(jsonFileDestination(path), report([1, 2, 3].map((value) => gauge("m", value))));
    expect(await attempt()).toEqual({ kind: "retry", reason: expect.stringMatching(/out: ENOSPC/) });
    expect(readFileSync(path, "utf8")).toMatch(/^\{.*\}\n$/);
    expect(await attempt()).toEqual({ kind: "sent" });
    expect(records(path).map(({ value }) => value)).toEqual([1, 2, 3]);
  });

  it("waits for the reader of a named pipe, but not past its signal", async () => {
    const path = join(tempFolder(), "pipe");
    execFileSync("mkfifo", [path]);
    const large = report(Array.from({ length: 2000 }, (_, n) => gauge("m", n)));
    const attempt = () => jsonFileDestination(path).prepare([{ check, report: large }]);
    const [text, delivery] = await Promise.all([readFile(path, "utf8"), attempt()(new AbortController().signal)]);
    expect([text.split("\n").length, delivery]).toEqual([2001, { kind: "sent" }]);
    expect(await attempt()(AbortSignal.abort()).catch(String)).not.toEqual({ kind: "sent" });
  });

  it("survives a stream whose reader has gone", async () => {
    const stream = new Writable({ write: (_chunk, _encoding, done) => done(new Error("EPIPE")) });
    const attempt = attemptOf(jsonStreamDestination(stream), report([gauge("m", 1)]));
    expect(await attempt()).toEqual({ kind: "refused", reason: "EPIPE" });
  });
});
