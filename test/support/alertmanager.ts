import { onTestFinished } from "vitest";
import { tempFolder } from "./folders.js";
import { findPeer, freePort, startPeer } from "./peers.js";

const program = findPeer("prometheus-alertmanager");

/** For `describe.skipIf(!hasAlertmanager)`. */
export const hasAlertmanager = program !== undefined;

/** What the tests read of an alert or of a silence. */
type Listed = Record<"id" | "createdBy" | "comment" | "endsAt" | "generatorURL", string> & {
  labels: { alertname: string };
  annotations: object;
  status: { state: string };
};

/** A real Alertmanager that stops when the running test ends. By default it notifies nobody. */
export async function startAlertmanager(
  config: object = { route: { receiver: "nobody" }, receivers: [{ name: "nobody" }] },
) {
  const folder = tempFolder({ "config.yml": JSON.stringify(config) });
  const port = await freePort();
  const flags = [`--config.file=${folder}/config.yml`, `--storage.path=${folder}`, "--cluster.listen-address="];
  onTestFinished((await startPeer(program!, [...flags, `--web.listen-address=127.0.0.1:${port}`], port)).stop);
  const url = `http://127.0.0.1:${port}`;
  const get = async (route: string) => (await (await fetch(`${url}/api/v2/${route}`)).json()) as Listed[];
  return {
    url,
    get,
    silences: async () => (await get("silences")).filter(({ status }) => status.state !== "expired"),
    alerts: async () => (await get("alerts")).map(({ labels, status }) => `${labels.alertname} ${status.state}`).sort(),
  };
}
