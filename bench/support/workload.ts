/** The Services that the benchmarks discover, in the cluster that test/cluster/with-cluster started. */
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { Client } from "./http.js";

export const serviceCount = 10_000;
export const largeChecks = serviceCount * 10;
const namespaceCount = 100;
const annotation = "ad.datadoghq.com/service.checks";

/** Limits an agent to ten of the namespaces, and so to the 1,000 Services whose number ends in 0. */
export const aTenth = {
  MUSTER_KUBE_NAMESPACES_INCLUDE: Array.from({ length: 10 }, (_, n) => `bench-${n * 10}`).join(" "),
};

export function readKubeconfig() {
  const config = JSON.parse(readFileSync(process.env.KUBECONFIG!, "utf8"));
  const { server: url, "certificate-authority": caFile } = config.clusters[0].cluster;
  return { config, server: { url, ca: readFileSync(caFile, "utf8") }, token: config.users[0].user.token };
}

let client: Client | undefined;
function admin(): Client {
  if (client === undefined) {
    const { server, token } = readKubeconfig();
    client = new Client(server, token);
  }
  return client;
}

/** Gives the reply's text. What is to be created may exist already. */
export async function kube(method: string, path: string, object?: object): Promise<string> {
  const headers = {
    "content-type": method === "PATCH" ? "application/merge-patch+json" : "application/json",
    "user-agent": "bench",
  };
  const { status, body } = await admin().call(method, `/api/v1/${path}`, JSON.stringify(object), headers);
  if (status >= 300 && !(status === 409 && method === "POST")) throw new Error(`${method} ${path}: ${status} ${body}`);
  return String(body);
}

/** `mark` goes into the first instance's URL, so that an edit changes one check and can be told from any other. */
export function annotationsOf(name: string, instanceCount: number, mark = "") {
  const instances = Array.from({ length: instanceCount }, (_, index) => ({
    name: `${name}-${index}`,
    url: `http://%%host%%:%%port%%/health/${index}${index === 0 && mark ? `?edit=${mark}` : ""}`,
    timeout: 1,
    tags: ["team:web"],
  }));
  return { [annotation]: JSON.stringify({ http_check: { init_config: {}, instances } }) };
}

export function markIn(text: string): string | undefined {
  return /\?edit=(\w+)/.exec(text)?.[1];
}

export function serviceOf(name: string, instanceCount: number, port = 80) {
  return {
    metadata: { name, labels: { app: name, team: "web" }, annotations: annotationsOf(name, instanceCount) },
    spec: { selector: { app: name }, ports: [{ name: "http", port }] },
  };
}

const folderOf = (number: number) => `namespaces/bench-${number % namespaceCount}/services`;

export async function patchMetadata(number: number, metadata: object): Promise<void> {
  await kube("PATCH", `${folderOf(number)}/s${number}`, { metadata });
}

export function editService(number: number, instanceCount: number, mark = ""): Promise<void> {
  return patchMetadata(number, { annotations: annotationsOf(`s${number}`, instanceCount, mark) });
}

let seeded: number | undefined;

/** Gives each of the 10,000 Services this many instances, and writes only to those that have another number. */
export async function seed(instanceCount: number): Promise<void> {
  if (seeded === instanceCount) return;
  const present = new Map<string, number | undefined>();
  for (const { metadata } of JSON.parse(await kube("GET", "services")).items) {
    present.set(metadata.name, JSON.parse(metadata.annotations?.[annotation] ?? "{}").http_check?.instances.length);
  }
  for (let n = 0; n < namespaceCount; n++) {
    if (!present.has(`s${n}`)) await kube("POST", "namespaces", { metadata: { name: `bench-${n}` } });
  }
  const numbers = Array.from({ length: serviceCount }, (_, n) => n);
  const wrong = numbers.filter((n) => present.get(`s${n}`) !== instanceCount);
  if (wrong.length > 0) console.log(`  (writing ${wrong.length} Services)`);
  const queue = wrong.values();
  const write = async () => {
    for (const n of queue) {
      if (present.has(`s${n}`)) await editService(n, instanceCount);
      else await kube("POST", folderOf(n), serviceOf(`s${n}`, instanceCount));
    }
  };
  await Promise.all(Array.from({ length: 8 }, write));
  seeded = instanceCount;
}

/** Has the API server collect its garbage now, so that it has room for a series of edits. */
export async function collectInApiServer(): Promise<void> {
  const { status } = await admin().call("GET", "/debug/pprof/heap?gc=1");
  if (status !== 200) throw new Error(`The API server answered ${status} when asked to collect its garbage`);
}

/** A bare watch, which shows how much of an edit's delay is the API server's. Returns the function that ends it. */
export async function watchEdits(onMark: (mark: string | undefined) => void): Promise<() => void> {
  const { resourceVersion } = JSON.parse(await kube("GET", "services?limit=1")).metadata;
  const events = await admin().open("GET", `/api/v1/services?watch=1&resourceVersion=${resourceVersion}`);
  createInterface(events)
    .on("line", (line) => onMark(markIn(line)))
    .on("error", () => {});
  return () => void events.destroy();
}
