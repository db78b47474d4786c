import { existsSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { connectCluster, createElection, createRecords } from "../../src/agent/cluster.js";
import type { Settings } from "../../src/agent/settings/table.js";
import { ownLabels } from "../../src/kubernetes/resources.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";

const kube = useKube();

async function connect(settings: Partial<Settings> = {}) {
  const namespace = await kube.namespace();
  const kubeconfig = kube.writeKubeconfig({ namespace });
  const context = testContext({ kubernetes_kubeconfig_path: kubeconfig, state_dir: tempFolder(), ...settings });
  return { context, namespace, cluster: (await connectCluster(context))! };
}

/** Wins a term, stores a record in it, and stops. */
async function leadOnce({ context, cluster }: Awaited<ReturnType<typeof connect>>) {
  const stop = new AbortController();
  await createElection(context, cluster, "a", () => ({ url: "", fingerprint: "" })).run(async (term) => {
    const records = createRecords(context, cluster)("placement", 1, term);
    await records.load();
    records.set("key", "value");
    await records.close();
    stop.abort();
  }, stop.signal);
}

const names = async (kind: string, namespace: string) => (await kube.list(kind, namespace)).map((o) => o.metadata.name);

describe("connectCluster", () => {
  it("never picks up a kubeconfig unasked", async () => {
    const env = { KUBECONFIG: kube.kubeconfig, HOME: tempFolder({ ".kube/config": "{}" }) };
    expect(await connectCluster(testContext({}, { env }))).toBeUndefined();
  });

  it("refuses names that the API server would", async () => {
    for (const name of ["a.b", "a-", "n".repeat(64)]) {
      await expect(connect({ kube_resources_namespace: name })).rejects.toThrow("is not a Kubernetes name");
    }
    for (const name of ["a..b", "a.-b", "a-.b", "A"]) {
      await expect(leadOnce(await connect({ leader_lease_name: name }))).rejects.toThrow("is not a Kubernetes name");
    }
    const agent = await connect({ leader_lease_name: "a--b.c" });
    await leadOnce(agent);
    expect(await names("Lease", agent.namespace)).toEqual(["a--b.c"]);
  });

  it("keeps the Lease and the state in the context's namespace", async () => {
    const agent = await connect({ leader_lease_name: "one" });
    await leadOnce(agent);
    expect(await names("Lease", agent.namespace)).toEqual(["one"]);
    expect(await names("ConfigMap", agent.namespace)).toEqual(["one-placement-0", "one-placement-1"]);
  });

  it("keeps what others have added to its ConfigMaps, its Lease and its Secret", async () => {
    const agent = await connect({ leader_lease_name: "one" });
    const { context, cluster, namespace } = agent;
    await leadOnce(agent);
    await cluster.fillSecret("s", { token: "t" });
    const records = createRecords(context, cluster)("placement", 1, { isCurrent: () => true });
    await records.load();
    const metadata = {
      labels: { backup: "daily" },
      annotations: { "example.com/owner": "sre" },
      finalizers: ["example.com/keep"],
      ownerReferences: [{ apiVersion: "apps/v1", kind: "Deployment", name: "muster", uid: "u1" }],
    };
    const objects = [
      ["ConfigMap", `${namespace}/one-placement-1`],
      ["Lease", `${namespace}/one`],
      ["Secret", `${namespace}/s`],
    ] as const;
    const marked = await Promise.all(objects.map(([kind, key]) => kube.patch(kind, key, { metadata })));

    for (const value of ["after a conflict", "with none"]) {
      records.set("key", value);
      await records.flush();
    }
    await records.close();
    await leadOnce(agent);
    await cluster.fillSecret("s", { "admin-token": "a" });
    for (const [index, [kind, key]] of objects.entries()) {
      const now = (await kube.get(kind, key))!.metadata;
      expect(now.resourceVersion).not.toBe(marked[index]!.metadata.resourceVersion);
      expect(now).toMatchObject({ ...metadata, labels: { ...metadata.labels, ...ownLabels } });
    }
  });

  it("writes nothing to the cluster with the election off", async () => {
    const agent = await connect({ leader_election: false });
    await leadOnce(agent);
    expect([...(await names("Lease", agent.namespace)), ...(await names("ConfigMap", agent.namespace))]).toEqual([]);
    expect(existsSync(join(agent.context.settings.state_dir, "records/placement-1"))).toBe(true);
  });

  it("shows a store that it may not read among its problems, while it leads", async () => {
    const { kubeconfig } = await kube.account("default", []);
    const { context, cluster } = await connect({ kubernetes_kubeconfig_path: kubeconfig });
    let leading = true;
    const records = createRecords(context, cluster)("placement", 1, { isCurrent: () => leading });
    await expect(records.load()).rejects.toThrow();
    await records.close();
    expect(cluster.problems()).toEqual([
      { severity: "error", source: "state:placement", message: expect.stringContaining('["configmaps"]') },
    ]);
    leading = false;
    expect(cluster.problems()).toEqual([]);
  });

  it("refuses a name that Kubernetes would", async () => {
    await expect(connect({ kube_resources_namespace: "My Team" })).rejects.toThrow("kube_resources_namespace");
  });
});

describe("Secrets", () => {
  const secret = (namespace: string, values: Record<string, string>) => {
    const data = Object.fromEntries(Object.entries(values).map(([key, value]) => [key, btoa(value)]));
    return kube.create({ kind: "Secret", metadata: { name: "s", namespace, labels: { owner: "helm" } }, data });
  };

  it("gives racing replicas the same values", async () => {
    const { cluster } = await connect();
    const results = await Promise.all(
      [..."abcd"].map((id) => cluster.fillSecret("s", { "tls.crt": id, "tls.key": id })),
    );
    const winner = results[0]!["tls.crt"];
    expect(results).toEqual(Array(4).fill({ "tls.crt": winner, "tls.key": winner }));
  });

  it("completes a user's Secret, and changes nothing that is there", async () => {
    const { cluster, namespace } = await connect();
    await secret(namespace, { token: "theirs", "admin-token": "", other: "kept" });
    const winning = await cluster.fillSecret("s", { token: "ours", "admin-token": "admin" });
    expect(winning).toEqual({ token: "theirs", "admin-token": "admin" });
    expect(await kube.get("Secret", `${namespace}/s`)).toMatchObject({
      metadata: { labels: { owner: "helm" } },
      data: { token: btoa("theirs"), "admin-token": btoa("admin"), other: btoa("kept") },
    });
  });

  it("does not pair a user's certificate with a key of its own", async () => {
    const { cluster, namespace } = await connect();
    await secret(namespace, { "tls.crt": "theirs" });
    await expect(cluster.fillSecret("s", { "tls.crt": "c", "tls.key": "k" })).rejects.toThrow("Give both, or neither");
  });

  it("reads one key, or says what is missing", async () => {
    const { cluster, namespace } = await connect();
    await secret(namespace, { password: "hunter2\n" });
    expect(await cluster.readSecret(namespace, "s", "password")).toBe("hunter2\n");
    await expect(cluster.readSecret(namespace, "s", "constructor")).rejects.toThrow('no key "constructor"');
    await expect(cluster.readSecret(namespace, "absent", "k")).rejects.toThrow(`the Secret ${namespace}/absent`);
    await expect(cluster.readSecret(namespace, "..", "k")).rejects.toThrow("not the name of a Kubernetes object");
  });
});
