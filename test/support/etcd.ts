import { type ChildProcess, execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";
import { makeCertificate } from "./certificates.js";
import { clusterProgram } from "./kube-real.js";
import { freePort } from "./peers.js";

// A real etcd, for suites that run under test/cluster/private-network. It does not import vitest, so benchmarks use it too.

interface EtcdOptions {
  readonly members?: number;
  /** TLS, with a client certificate required. The one in `files` is that of the user `muster`. */
  readonly tls?: boolean;
  /** The address on which it serves its clients. */
  readonly host?: string;
  readonly flags?: readonly string[];
}

export const etcdctlProgram = () => join(dirname(clusterProgram("etcd")), "etcdctl");

export type TestEtcd = Awaited<ReturnType<typeof startEtcd>>;

export async function startEtcd({ members = 1, tls = false, host = "127.0.0.1", flags = [] }: EtcdOptions = {}) {
  const folder = mkdtempSync(join(tmpdir(), "muster-etcd-"));
  const files = { ca: join(folder, "ca.crt"), cert: join(folder, "muster.crt"), key: join(folder, "muster.key") };
  if (tls) await writeCertificates(folder, host);
  const all = Array.from({ length: members }, (_, member) => member);
  const [endpoints, peers]: [string[], string[]] = [[], []];
  for (const _ of all) {
    endpoints.push(`${tls ? "https" : "http"}://${host}:${await freePort()}`);
    peers.push(`http://127.0.0.1:${await freePort()}`);
  }
  const children = new Map<number, ChildProcess>();
  const killAll = () => children.forEach((child) => void child.kill("SIGKILL"));
  process.on("exit", killAll);

  const serving = [`--cert-file=${folder}/etcd.crt`, `--key-file=${folder}/etcd.key`, `--trusted-ca-file=${files.ca}`];
  const asRoot = tls ? [`--cacert=${files.ca}`, `--cert=${folder}/root.crt`, `--key=${folder}/root.key`] : [];
  /** Runs `etcdctl` as etcd's root. */
  const ctl = async (...args: string[]) => {
    const live = endpoints.filter((_, member) => children.has(member));
    return (await promisify(execFile)(etcdctlProgram(), [`--endpoints=${live}`, ...asRoot, ...args])).stdout.trim();
  };

  /** Starts members on the data that they had, and waits until they answer. */
  async function up(which = all) {
    for (const member of which) {
      const args = [
        `--name=m${member}`,
        `--data-dir=${folder}/m${member}`,
        `--listen-client-urls=${endpoints[member]}`,
        `--advertise-client-urls=${endpoints[member]}`,
        `--listen-peer-urls=${peers[member]}`,
        `--initial-advertise-peer-urls=${peers[member]}`,
        `--initial-cluster=${peers.map((url, index) => `m${index}=${url}`)}`,
        "--bcrypt-cost=4",
        ...(tls ? [...serving, "--client-cert-auth"] : []),
        ...flags,
      ];
      children.set(member, spawn(clusterProgram("etcd"), args, { stdio: "ignore" }));
    }
    for (const deadline = Date.now() + 60_000; ; await delay(100)) {
      const failure = await ctl("endpoint", "health").then(
        () => undefined,
        (error: Error) => error,
      );
      if (failure === undefined) return;
      if (Date.now() > deadline) throw failure;
    }
  }

  async function down(which = [...children.keys()]) {
    for (const member of which) {
      const child = children.get(member)!;
      children.delete(member);
      if (child.kill("SIGKILL")) await once(child, "exit");
    }
  }

  await up();
  return {
    endpoints,
    files,
    ctl,
    up,
    down,
    /** The member that leads etcd itself. */
    async leader(): Promise<number> {
      const statuses = (await ctl("endpoint", "status")).split("\n");
      return endpoints.indexOf(statuses.find((line) => line.split(", ")[4] === "true")!.split(", ")[0]!);
    },
    signal: (member: number, signal: NodeJS.Signals) => children.get(member)!.kill(signal),
    /** Loses the data of members that are down. */
    wipe: () => all.forEach((member) => void rmSync(join(folder, `m${member}`), { recursive: true })),
    /** Turns authentication on, with a user `muster` who may use the keys under `/muster/` alone. It needs `tls`. */
    async requireUsers(password: string) {
      await ctl("user", "add", "root:root-password");
      await ctl("user", "grant-role", "root", "root");
      await ctl("role", "add", "muster");
      await ctl("role", "grant-permission", "muster", "--prefix", "readwrite", "/muster/");
      for (const user of ["muster", "by-password"]) {
        await ctl("user", "add", `${user}:${password}`);
        await ctl("user", "grant-role", user, "muster");
      }
      await ctl("auth", "enable");
    },
    async stop() {
      await down();
      process.off("exit", killAll);
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** etcd takes a client certificate's common name for the user. */
async function writeCertificates(folder: string, host: string) {
  const issuer = await makeCertificate({ authority: true });
  writeFileSync(join(folder, "ca.crt"), issuer.cert);
  for (const name of ["etcd", "root", "muster"]) {
    const { cert, key } = await makeCertificate({ issuer, subject: `CN=${name}`, names: [host] });
    writeFileSync(join(folder, `${name}.crt`), cert);
    writeFileSync(join(folder, `${name}.key`), key);
  }
}
