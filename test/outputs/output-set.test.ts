import { describe, expect, it } from "vitest";
import type { Output, RunReport } from "../../src/collector/report.js";
import type { FilterOptions, Relabel } from "../../src/outputs/filter.js";
import { OutputSet } from "../../src/outputs/output-set.js";
import { checkOf, distribution, event, gauge, recordingLogger, report, status } from "./support.js";

function filtered(options: FilterOptions, input: RunReport) {
  const seen: RunReport[] = [];
  const { logger, lines } = recordingLogger();
  const outputs = [{ name: "spy", write: (_: unknown, result: RunReport) => void seen.push(result) }];
  new OutputSet({ ...options, outputs, logger }).write(checkOf(), input);
  return { ...seen[0]!, log: lines };
}

describe("OutputSet", () => {
  const names = ["a.b", "a.b.c", "aXb", "aba", "x.a.b"];

  it.each([
    [{ allow: ["a.b"] }, ["a.b"]],
    [{ allow: ["a.*"] }, ["a.b", "a.b.c"]],
    [{ allow: ["*.b"] }, ["a.b", "x.a.b"]],
    [{ allow: ["ab*ba", "a*.*.*"] }, ["a.b.c"]],
    [{ deny: ["*b*"] }, []],
    [{ allow: ["a*"], deny: ["*.c", "aba"] }, ["a.b", "aXb"]],
  ])("keeps by %j the metrics and service checks %j, and every event", (options, kept) => {
    const rest = { serviceChecks: names.map((name) => status(name, 0)), events: [event("aba")] };
    const result = filtered(
      options,
      report(
        names.map((name) => gauge(name, 1)),
        rest,
      ),
    );
    expect(result.metrics.map(({ name }) => name)).toEqual(kept);
    expect(result.serviceChecks.map(({ name }) => name)).toEqual(kept);
    expect(result.events).toEqual([event("aba")]);
  });

  it("lets the hook change in place, return changes, or drop, without touching the check's own tags", () => {
    const tags = ["z:1"];
    const relabel: Relabel = (item, check) => {
      if (item.name === "drop") return null;
      if (item.kind === "service_check") return { name: `${check.name}.up`, hostname: "h" };
      item.tags.push("a:1", "z:1");
      return undefined;
    };
    const rest = { serviceChecks: [status("up", 1)], events: [event("drop"), event("kept")] };
    expect(filtered({ relabel }, report([gauge("m", 1, tags), gauge("drop", 2)], rest))).toMatchObject({
      metrics: [gauge("m", 1, ["a:1", "z:1"])],
      serviceChecks: [{ name: "demo.up", hostname: "h", status: 1 }],
      events: [event("kept", { tags: ["a:1", "z:1"] })],
    });
    expect(tags).toEqual(["z:1"]);
  });

  it.each([
    [() => JSON.parse("{"), /JSON/],
    [() => ({ tags: "a:1" }), /tags a list of strings/],
    [() => Promise.reject(new Error("late")), /returned a promise/],
  ])("keeps items on which the hook fails, and warns once", (relabel, cause) => {
    const metrics = [gauge("a", 1), gauge("b", 2)];
    const result = filtered({ relabel: relabel as Relabel }, report(metrics));
    expect(result).toMatchObject({ metrics, log: [expect.stringMatching(cause)] });
  });

  it.each([{ allow: ["x"] }, { deny: ["*"] }, { relabel: () => null }])(
    "passes logs and host tags through %j",
    (options) => {
      const rest = { logs: [{ message: "m" }], hostTags: [{ hostname: "h", source: "s", tags: ["a:b"] }] };
      expect(filtered(options, report([distribution("d", [[0, 1, 2]])], rest))).toMatchObject({ metrics: [], ...rest });
    },
  );

  it("keeps the buckets of a distribution that the hook changes", () => {
    const result = filtered(
      { relabel: () => ({ name: "e", tags: ["a:b"] }) },
      report([distribution("d", [[0, 1, 2]])]),
    );
    expect(result.metrics).toEqual([distribution("e", [[0, 1, 2]], ["a:b"])]);
  });

  it("shields outputs from one another", async () => {
    const calls: string[] = [];
    const fail = () => {
      throw new Error("boom");
    };
    const outputs: Output[] = [
      { name: "throws", write: fail, withdraw: fail, run: fail },
      { name: "rejects", write: async () => fail() },
      { name: "fine", write: () => void calls.push("write"), withdraw: () => void calls.push("withdraw") },
    ];
    const { logger, lines } = recordingLogger();
    const set = new OutputSet({ outputs, logger });
    set.write(checkOf(), report([]));
    set.withdraw(checkOf());
    await set.run(AbortSignal.abort());
    expect(calls).toEqual(["write", "withdraw"]);
    expect(lines).toEqual(["warn The output throws failed: boom", "warn The output rejects failed: boom"]);
  });
});
