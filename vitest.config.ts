import { readdirSync, readFileSync } from "node:fs";
import { defineConfig } from "vitest/config";

// `*.kube.test.ts` suites run against the fake API server here and against the real one under
// `npm run test:cluster`, which sets REAL_CLUSTER. `*.cluster.test.ts` suites need the real one.
const realCluster = process.env.REAL_CLUSTER === "1";
const suites = realCluster ? "*.{kube,cluster}.test.ts" : "*.test.ts";

// Node parses these certificates at every start, which takes longer than most commands do. No test needs them.
delete process.env.NODE_EXTRA_CA_CERTS;

/** Suites that replace a module, count their process's memory or sockets, or meet the time limit of a regex. */
const sensitive = readdirSync(new URL("test", import.meta.url), { recursive: true, encoding: "utf8" })
  .map((name) => `test/${name.replaceAll("\\", "/")}`)
  .filter((path) => /(?<!\.kube|\.cluster)\.test\.ts$/.test(path))
  .filter((path) => {
    const source = readFileSync(new URL(path, import.meta.url), "utf8");
    return /vi\.mock\(|memoryUsage|getActiveResourcesInfo|takes too long/.test(source);
  });

/** The sensitive suites run first, each in a new process, and no more of them at once than there are cores. */
const isolated = { include: realCluster ? [] : sensitive, maxWorkers: "100%" };

/**
 * The others share their workers, which load each module once. Many of them mostly wait for leases and intervals,
 * so it takes eight workers to keep two cores busy.
 */
const shared = { isolate: false, maxWorkers: realCluster ? 1 : 8, sequence: { groupOrder: 1 } };

export default defineConfig({
  test: {
    // Projects of one group start in alphabetical order, so the long end-to-end suites do not come last.
    projects: [
      { name: "isolated", ...isolated },
      { name: "e2e", ...shared, include: [`test/e2e/**/${suites}`], exclude: sensitive },
      { name: "unit", ...shared, include: [`test/**/${suites}`], exclude: ["test/e2e/**", ...sensitive] },
    ].map((test) => ({ extends: true, test })),
    exclude: realCluster ? [] : ["**/*.cluster.test.ts"],
    restoreMocks: true,
    unstubEnvs: true,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 100 } },
    execArgv: ["--expose-gc"],
  },
});
