import { type ChildProcess, spawn } from "node:child_process";
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { once } from "node:events";
import { closeSync, cpSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Backend, BackendOptions } from "./kube-cluster.js";
import { freePort } from "./peers.js";

/** The path of one of the programs that test/cluster/programs finds. */
export function clusterProgram(name: "etcd" | "kube-apiserver" | "kube-controller-manager" | "helm"): string {
  const folder = process.env.KUBEBUILDER_ASSETS;
  if (!folder || !process.env.IN_PRIVATE_NETWORK) throw new Error("Run this through test/cluster/private-network");
  return join(folder, name);
}

/** etcd and Kubernetes' own API server, with RBAC on. There is no kubelet and no scheduler. */
export class RealApiServer implements Backend {
  readonly #options: BackendOptions;
  readonly #children = new Set<ChildProcess>();
  readonly #killAll = () => {
    for (const child of this.#children) child.kill("SIGKILL");
  };
  #etcd: string | undefined;
  #storage: { readonly process: ChildProcess; readonly folder: string } | undefined;
  #apiServer: ChildProcess | undefined;

  constructor(options: BackendOptions) {
    this.#options = options;
  }

  async up() {
    const { folder, port, token, tls } = this.#options;
    const file = (name: string, content: string) => {
      writeFileSync(join(folder, name), content);
      return join(folder, name);
    };
    if (!this.#etcd) {
      process.on("exit", this.#killAll);
      const { privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
      file("accounts.key", privateKey.export({ type: "sec1", format: "pem" }).toString());
      this.#etcd = `http://127.0.0.1:${await freePort()}`;
      await this.#startEtcd("etcd");
    }
    this.#apiServer = this.#start("kube-apiserver", [
      `--etcd-servers=${this.#etcd}`,
      "--bind-address=127.0.0.1",
      `--secure-port=${port}`,
      "--advertise-address=10.244.0.1",
      "--service-cluster-ip-range=10.96.0.0/12",
      `--tls-cert-file=${file("server.crt", tls.cert)}`,
      `--tls-private-key-file=${file("server.key", tls.key)}`,
      "--authorization-mode=RBAC",
      `--token-auth-file=${file("tokens.csv", `${token},admin,admin,system:masters\n`)}`,
      "--service-account-issuer=https://kubernetes.default.svc",
      `--service-account-key-file=${folder}/accounts.key`,
      `--service-account-signing-key-file=${folder}/accounts.key`,
      "--disable-admission-plugins=ServiceAccount",
    ]);
  }

  async down() {
    if (this.#apiServer) await this.#stop(this.#apiServer, "SIGKILL");
  }

  backUp() {
    const { process, folder } = this.#storage!;
    const copy = `etcd-${randomUUID()}`;
    process.kill("SIGSTOP");
    cpSync(folder, join(this.#options.folder, copy), { recursive: true });
    process.kill("SIGCONT");
    return async () => {
      await this.#stop(this.#storage!.process, "SIGKILL");
      await this.#startEtcd(copy);
    };
  }

  /** Runs controllers such as `endpointslice` until the cluster stops, or the returned function is called. */
  async startControllers(controllers: readonly string[], flags = ["--leader-elect=false"]) {
    const child = this.#start("kube-controller-manager", [
      `--kubeconfig=${this.#options.kubeconfig}`,
      `--controllers=${controllers.join(",")}`,
      "--secure-port=0",
      ...flags,
    ]);
    await once(child, "spawn");
    return (signal: NodeJS.Signals = "SIGKILL") => this.#stop(child, signal);
  }

  async stop() {
    await Promise.all([...this.#children].map((child) => this.#stop(child, "SIGKILL")));
    process.off("exit", this.#killAll);
  }

  log() {
    return readFileSync(join(this.#options.folder, "log"), "utf8").slice(-4000);
  }

  async #startEtcd(name: string) {
    const folder = join(this.#options.folder, name);
    const process = this.#start("etcd", [
      `--data-dir=${folder}`,
      "--unsafe-no-fsync",
      "--log-level=error",
      `--listen-client-urls=${this.#etcd}`,
      `--advertise-client-urls=${this.#etcd}`,
      `--listen-peer-urls=http://127.0.0.1:${await freePort()}`,
    ]);
    this.#storage = { process, folder };
  }

  #start(name: Parameters<typeof clusterProgram>[0], args: string[]) {
    const log = openSync(join(this.#options.folder, "log"), "a");
    const child = spawn(clusterProgram(name), args, { stdio: ["ignore", log, log] });
    closeSync(log);
    this.#children.add(child);
    return child.on("exit", () => this.#children.delete(child));
  }

  async #stop(child: ChildProcess, signal: NodeJS.Signals) {
    if (this.#children.has(child) && child.kill(signal)) await once(child, "exit");
  }
}
