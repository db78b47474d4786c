import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdirSync, readdirSync, symlinkSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished } from "vitest";
import { tempFolder, writeFiles } from "./folders.js";
import type { Kube, Manifest } from "./kube.js";
import { musterMain, runMuster } from "./muster.js";

// Stands in for the kubelet, cluster DNS and kube-proxy, which the test cluster lacks.

let addresses = 0;
export type RunningPod = Awaited<ReturnType<typeof runPod>>;

/**
 * Runs a pod's container as a process, with its arguments, environment, volumes and ServiceAccount. Two things
 * differ from a container: mount paths get a prefix, and it binds to its pod's address, since pods share a network.
 */
export async function runPod(kube: Kube, pod: Manifest, nodeName = "node-1") {
  const { metadata, spec } = pod;
  const [container] = spec.containers;
  const ip = `10.244.9.${++addresses}`;
  const root = tempFolder();

  for (const { name, mountPath } of container.volumeMounts) {
    const volume = spec.volumes.find((candidate: Manifest) => candidate.name === name);
    const folder = join(root, mountPath);
    mkdirSync(folder, { recursive: true });
    if (volume.emptyDir) chmodSync(folder, 0o2777);
    else project(folder, await filesOf(kube, metadata.namespace, volume));
  }
  if (spec.automountServiceAccountToken !== false) {
    const token = await kube.token(`${metadata.namespace}/${spec.serviceAccountName}`);
    const account = { token, "ca.crt": kube.options.tls.cert, namespace: metadata.namespace };
    writeFiles(join(root, "run/secrets/kubernetes.io/serviceaccount"), account);
  }
  const records = (await kube.list("Service")).map(
    ({ metadata: m, spec: s }) => `${s.clusterIP} ${m.name}.${m.namespace}.svc`,
  );
  writeFiles(root, { hosts: ["127.0.0.1 localhost", ...records, ""].join("\n"), "run/.keep": "" });

  const fields: Manifest = { "metadata.name": metadata.name, "status.podIP": ip, "spec.nodeName": nodeName };
  const rooted = (text: string) => (text.startsWith("/") ? root + text : text);
  const env: Record<string, string> = { PATH: process.env.PATH!, TMPDIR: `${root}/tmp` };
  for (const { name, value, valueFrom } of container.env) {
    const { fieldRef, secretKeyRef } = valueFrom ?? {};
    env[name] = secretKeyRef
      ? await secretValue(kube, metadata.namespace, secretKeyRef)
      : rooted(fieldRef ? fields[fieldRef.fieldPath] : (value ?? ""));
  }
  expect(env.MUSTER_BIND_HOST).toBe("::");
  Object.assign(env, {
    MUSTER_BIND_HOST: ip,
    KUBERNETES_SERVICE_HOST: env.KUBERNETES_SERVICE_HOST ?? "127.0.0.1",
    KUBERNETES_SERVICE_PORT: String(kube.options.port),
  });

  const enter = 'mount -n --bind hosts /etc/hosts && mount -n --bind run /var/run && exec "$@"';
  const command = [process.execPath, musterMain, ...container.args.map(rooted)];
  const child = spawn("unshare", ["--mount", "sh", "-c", enter, "sh", ...command], { cwd: root, env });
  let log = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (log += text));
  const exited = once(child, "close");
  const stop = async (signal: NodeJS.Signals = "SIGTERM") => {
    child.kill(signal);
    return (await exited)[0];
  };
  onTestFinished(() => stop("SIGKILL"));

  const portOf = (name: string): number => container.ports.find((port: Manifest) => port.name === name).containerPort;
  const passes = (probe: string) => {
    const { path, port } = container[probe].httpGet;
    return fetch(`http://${ip}:${portOf(port)}${path}`).then(
      (reply) => reply.ok || log,
      () => log,
    );
  };
  for (const probe of ["startupProbe", "readinessProbe", "livenessProbe"])
    await expect.poll(() => passes(probe)).toBe(true);

  return {
    metadata,
    ip,
    root,
    portOf,
    stop,
    running: () => child.exitCode === null && !child.killed,
    /** As the kubelet does, some time after a Secret or ConfigMap has changed. */
    async updateVolume(name: string) {
      const isNamed = (candidate: Manifest) => candidate.name === name;
      const files = await filesOf(kube, metadata.namespace, spec.volumes.find(isNamed));
      writeFiles(join(root, container.volumeMounts.find(isNamed).mountPath, "..version"), files);
    },
    /** The log's warnings and errors. */
    complaints: () => log.split("\n").filter((line) => line !== "" && !/"level":"(info|debug)"/.test(line)),
    /** As `kubectl exec POD -- muster ...`. */
    exec: async (...args: string[]) => (await runMuster(args, { env, cwd: root })).stdout,
  };
}

export async function secretValue(kube: Kube, namespace: string, { name, key }: Manifest): Promise<string> {
  return atob((await kube.get("Secret", `${namespace}/${name}`))!.data[key]);
}

/** Lays files out as the kubelet does: each is a link through `..data` into a folder of one version. */
function project(folder: string, files: Manifest) {
  mkdirSync(join(folder, "..version"));
  writeFiles(join(folder, "..version"), files);
  symlinkSync("..version", join(folder, "..data"));
  for (const name of readdirSync(join(folder, "..version"))) symlinkSync(join("..data", name), join(folder, name));
}

async function filesOf(kube: Kube, namespace: string, volume: Manifest): Promise<Manifest> {
  const { configMap, secret, projected } = volume;
  if (projected) {
    const parts = await Promise.all(projected.sources.map((source: Manifest) => filesOf(kube, namespace, source)));
    return Object.assign({}, ...parts);
  }
  const [kind, name] = configMap ? ["ConfigMap", configMap.name] : ["Secret", secret.secretName];
  const { data = {} } = (await kube.get(kind, `${namespace}/${name}`))!;
  const items = (configMap ?? secret).items ?? Object.keys(data).map((key) => ({ key, path: key }));
  return Object.fromEntries(
    items.map(({ key, path }: Manifest) => [path, Buffer.from(data[key], secret ? "base64" : "utf8")]),
  );
}

/** Listens on a Service's address, and passes each connection to the next running pod that it selects. */
export async function routeService(service: Manifest, pods: readonly RunningPod[]) {
  const { clusterIP, selector, ports } = service.spec;
  const selects = ({ metadata }: RunningPod) =>
    Object.keys(selector).every((key) => metadata.labels[key] === selector[key]);
  let turn = 0;
  const server = createServer((near) => {
    const chosen = pods.filter((pod) => selects(pod) && pod.running());
    const pod = chosen[turn++ % chosen.length];
    if (!pod) return void near.destroy();
    const far = connect(pod.portOf(ports[0].targetPort), pod.ip);
    near
      .on("error", () => far.destroy())
      .pipe(far.on("error", () => near.destroy()))
      .pipe(near);
  });
  await once(server.listen(ports[0].port, clusterIP), "listening");
  onTestFinished(() => void server.close());
}
