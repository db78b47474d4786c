import { defineConfig } from "vitest/config";

// `*.kube.test.ts` suites run against the fake API server here and against the real one under
// `npm run test:cluster`, which sets REAL_CLUSTER. `*.cluster.test.ts` suites need the real one.
const realCluster = process.env.REAL_CLUSTER === "1";

export default defineConfig({
  test: {
    include: realCluster ? ["test/**/*.{kube,cluster}.test.ts"] : ["test/**/*.test.ts"],
    exclude: realCluster ? [] : ["test/**/*.cluster.test.ts"],
    maxWorkers: realCluster ? 1 : 2,
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 30_000, interval: 50 } },
    execArgv: ["--expose-gc"],
  },
});
