import { setTimeout as delay } from "node:timers/promises";
import { afterAll, afterEach, beforeAll, beforeEach, onTestFinished } from "vitest";
import { ApiObjects } from "../../src/kubernetes/api-objects.js";
import { KubeClient } from "../../src/kubernetes/client.js";
import { kubeconfigAccess } from "../../src/kubernetes/kubeconfig.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { Kube } from "./kube-cluster.js";

export { type Kube, realCluster } from "./kube-cluster.js";
export type { Manifest } from "./kube-store.js";

/**
 * One API server for a `*.kube.test.ts` file: the fake under `npm test`, the real one under
 * `npm run test:cluster`. What a test creates through it is deleted when the test ends.
 */
export function useKube(): Kube {
  const kube = new Kube();
  beforeAll(() => kube.start());
  afterEach(() => kube.clean());
  // A test's clients stop after `afterEach`, and their last requests must not show in the next test's log.
  beforeEach(() =>
    onTestFinished(async () => {
      await delay(10);
      kube.fake?.requests.splice(0);
    }),
  );
  afterAll(() => kube.stop());
  return kube;
}

/** The product's client, closed when the running test ends. */
export async function kubeClient(kubeconfig: string): Promise<KubeClient> {
  // On a busy machine, loading this could use up a first request's time, and under a fake clock no retry would follow.
  await import("undici");
  const client = new KubeClient(await kubeconfigAccess(kubeconfig));
  onTestFinished(() => client.close());
  return client;
}

/** The product's `ObjectSource`, with short waits between tries. */
export async function kubeObjects(
  kubeconfig: string,
  options: Partial<ConstructorParameters<typeof ApiObjects>[0]> = {},
): Promise<ApiObjects> {
  return new ApiObjects({ client: await kubeClient(kubeconfig), log: silentLogger, maxBackoffMs: 200, ...options });
}
