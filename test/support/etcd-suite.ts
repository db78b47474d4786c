import { randomUUID } from "node:crypto";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { startEtcd, type TestEtcd } from "./etcd.js";
import { realCluster } from "./kube-cluster.js";

/** One etcd for a test file. There is no fake, so under `npm test` nothing starts, and its cases are left out. */
export function useEtcd() {
  let etcd: TestEtcd | undefined;
  beforeAll(async () => {
    if (realCluster) etcd = await startEtcd();
  });
  afterAll(() => etcd?.stop());
  return {
    server: () => etcd!,
    endpoint: () => etcd!.endpoints[0]!,
    ctl: (...args: string[]) => etcd!.ctl(...args),
    /** A prefix that no other test has. */
    newPrefix: () => `/${randomUUID()}/`,
    /** The product's client, closed when the running test ends. */
    async client(prefix: string, endpoint = etcd!.endpoints[0]!) {
      const { EtcdClient } = await import("../../src/etcd/client.js");
      const client = new EtcdClient({ endpoints: [endpoint], prefix, access: () => ({}) });
      onTestFinished(() => client.close());
      return client;
    },
  };
}

/** The row for etcd in a table of stores. */
export function onRealEtcd<Row>(row: Row): Row[] {
  return realCluster ? [row] : [];
}
