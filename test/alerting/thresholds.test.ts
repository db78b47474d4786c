import { describe, expect, it, vi } from "vitest";
import type { Mapping } from "../../src/integration/value.js";
import { World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const instance = (threshold: Mapping) => ({
  name: "web",
  max_check_attempts: 1,
  flap_detection_enabled: false,
  metric_thresholds: [{ metric: "m", ...threshold }],
});
const point = (value: number, name = "m", tags: string[] = []) => ({ name, value, tags });

/** The state's initial after each run. */
async function feed(world: World, runs: (number | ReturnType<typeof point>[])[]) {
  let states = "";
  for (const run of runs) {
    await world.report("web", "0", { metrics: typeof run === "number" ? [point(run)] : run });
    states += world.state("web")!.state[0];
  }
  return states;
}

describe("thresholds", () => {
  it.each([
    [{ warning: "1MB", critical: "10MB" }, [1048576, 1048577, 10485761, 5], "OWCO"],
    [{ critical: "2s", unit: "ms" }, [1999, 2001], "OC"],
    [{ aggregate: "avg", window: 3, critical: 10 }, [0, 0, 27, 6, 0, 0], "OOOCCO"],
    [{ aggregate: "p75", window: 4, critical: 10 }, [1, 1, 1, 99, 99, 1, 1, 1], "OOOOCCCO"],
  ])("%j", async (threshold, values, expected) => {
    expect(await feed(await World.with([instance(threshold)]), values)).toBe(expected);
  });

  it("takes a ratio of sums, in which no errors and no traffic are both fine", async () => {
    const world = await World.with([instance({ divided_by: "all", window: 2, critical: "5%" })]);
    const runs = [[point(0, "all")], [point(100, "all")], [point(6), point(6, "m", ["x:y"]), point(100, "all")]];
    expect(await feed(world, runs)).toBe("OOC");
    expect(world.state("web")!.output).toBe("m / all over 2s is 0.06 (critical: 5%)");
  });

  it("judges each series that has the tags, and names the worst first", async () => {
    const world = await World.with([instance({ tags: "fs:ext4", warning: 80, critical: 90 })]);
    const disks = [
      point(85, "m", ["dev:a", "fs:ext4"]),
      point(95, "m", ["dev:b", "fs:ext4"]),
      point(100, "m", ["fs:iso"]),
    ];
    await feed(world, [disks]);
    expect(world.state("web")!.output).toBe(
      "m{dev:b,fs:ext4} is 95 (critical: 90); m{dev:a,fs:ext4} is 85 (warning: 80)",
    );
  });

  it("names a series that has many tags only by those that tell it from the others", async () => {
    const world = await World.with([instance({ critical: 90 })]);
    const common = ["kube_cluster_name:prod-eu", "kube_namespace:payments", "kube_service:ledger"];
    await feed(world, [[point(95, "m", [...common, "dev:a"]), point(5, "m", [...common, "dev:b"])]]);
    expect(world.state("web")!.output).toBe("m{dev:a} is 95 (critical: 90)");
    await feed(world, [[point(96, "m", common)]]);
    expect(world.state("web")!.output).toBe("m is 96 (critical: 90)");
  });

  it("overlooks one run without the metric, and then says that it is missing", async () => {
    const world = await World.with([instance({ critical: 10 })]);
    expect(await feed(world, [99, [], 99, [], [point(Number.NaN)]])).toBe("CCCCU");
    expect(world.state("web")!.output).toContain("submits no m");
  });

  it("never improves on the check's own status", async () => {
    const world = await World.with([instance({ warning: 10 })]);
    await world.report("web", "2", { metrics: [point(99)] });
    expect(world.state("web")).toMatchObject({ state: "CRITICAL", output: "output 2" });
  });

  it("keeps its samples when a range is edited, and stores nothing while all is well", async () => {
    const world = await World.with([instance({ aggregate: "avg", window: 60, critical: 100 })]);
    await feed(world, [90, 90]);
    expect(world.store.writes).toBe(0);
    world.configure([instance({ aggregate: "avg", window: 60, critical: 50 })]);
    expect(await feed(world, [0])).toBe("C");
  });

  it("ends an inherited breach only on a full window", async () => {
    const world = await World.with([instance({ aggregate: "avg", window: 3, critical: 10 })]);
    await feed(world, [99]);
    await world.failOver();
    expect(await feed(world, [0, 0, 0, 0])).toBe("CCCO");
  });
});
