import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { type Agent, startAgent } from "../../test/support/muster.js";

const root = mkdtempSync(join(tmpdir(), "muster-bench-"));
process.on("exit", () => rmSync(root, { recursive: true, force: true, maxRetries: 3 }));

export const newFolder = () => mkdtempSync(join(root, "folder-"));

/** Node's flags for a process that `probe` will ask. */
export const probeArgs = ["--expose-gc", "--import", new URL("probe.mjs", import.meta.url).href];

export function probe(
  { pid }: { pid: number },
  word: "heapMb" | "handles" | "stallMs" | "stallCpuMs",
): Promise<number> {
  const socket = connect(`\0muster-probe-${pid}`);
  socket.write(word);
  return json(socket) as Promise<number>;
}

/** The event loop's longest stall since the last call. Its CPU time leaves out what a busy machine adds. */
export async function takeStall(agent: Agent) {
  const baseline = ["most CPU in one turn", await probe(agent, "stallCpuMs")] as const;
  return { unit: "ms", value: await probe(agent, "stallMs"), baseline };
}

export const newInstallation = () => `bench-${randomBytes(4).toString("hex")}`;

interface Options {
  /** Replicas with one name share a Lease, a Secret and stored placement. */
  readonly name?: string;
  readonly env?: Record<string, string>;
  readonly probed?: boolean;
  readonly kubeconfig?: string;
}

/**
 * A first start with default settings: no state folder, Lease, Secret or stored placement from an earlier one.
 * BENCH_NODE_ARGS gives its Node more flags, such as `--cpu-prof`.
 */
export function startClusterAgent(options: Options = {}): Promise<Agent> {
  const { name = newInstallation(), env, probed, kubeconfig = process.env.KUBECONFIG! } = options;
  return startAgent(newFolder(), ["--kubeconfig", kubeconfig], {
    cwd: root,
    env: { MUSTER_LEADER_LEASE_NAME: name, MUSTER_CLUSTER_AGENT_CREDENTIALS_SECRET: name, ...env },
    nodeArgs: [...(probed ? probeArgs : []), ...(process.env.BENCH_NODE_ARGS?.split(" ") ?? [])],
  });
}

/** The sum of a metric's samples. */
export function metricIn(text: string, name: string): number {
  const samples = [...text.matchAll(new RegExp(`^${name}(?:\\{.*\\})? (\\S+)$`, "gm"))];
  if (samples.length === 0) throw new Error(`/metrics has no ${name}`);
  return samples.reduce((total, [, value]) => total + Number(value), 0);
}
