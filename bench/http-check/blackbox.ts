import { writeFileSync } from "node:fs";
import { Agent } from "node:http";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { findPeer, freePort, startPeer } from "../../test/support/peers.js";
import { cpuUs } from "./cpu.js";
import { fetchText, type Window, type Workload } from "./workload.js";

const warmUpMs = 3000;
/** A runner starts its checks in steps of this length, so the exporter's probes come in equal bursts. */
const stepMs = 25;

/** Scrapes the exporter at the workload's rate for one interval, on kept connections and with no compression. */
export async function runBlackbox({ url, targets, intervalMs }: Workload, folder: string): Promise<Window> {
  const program = findPeer("prometheus-blackbox-exporter");
  if (!program) throw new Error("Install prometheus-blackbox-exporter, which is the baseline.");
  const config = join(folder, "blackbox.yml");
  writeFileSync(config, "modules: {http: {prober: http, timeout: 10s, http: {preferred_ip_protocol: ip4}}}\n");
  const port = await freePort();
  // These are meant for the API server. The baseline is the exporter as Debian ships it.
  delete process.env.GOGC;
  delete process.env.GOMEMLIMIT;
  const exporter = await startPeer(
    program,
    [`--config.file=${config}`, `--web.listen-address=127.0.0.1:${port}`],
    port,
  );
  const agent = new Agent({ keepAlive: true, maxSockets: 64 });

  const probeFor = async (durationMs: number): Promise<void> => {
    const probes: Promise<boolean>[] = [];
    const beganMs = performance.now();
    const total = Math.round((targets * durationMs) / intervalMs);
    while (probes.length < total) {
      await delay(stepMs);
      const due = Math.min(total, (targets * (performance.now() - beganMs)) / intervalMs);
      while (probes.length < due) {
        const reply = fetchText(`http://127.0.0.1:${port}/probe?module=http&target=${url}/${probes.length}`, agent);
        probes.push(reply.then((body) => body.includes("\nprobe_success 1")).catch(() => false));
      }
    }
    if ((await Promise.all(probes)).includes(false)) throw new Error(`A probe failed:\n${exporter.output()}`);
  };
  try {
    await probeFor(warmUpMs);
    const [fromMs, before] = [Date.now(), cpuUs(exporter.child.pid as number)];
    await probeFor(intervalMs);
    return { fromMs, toMs: Date.now(), cpuUs: cpuUs(exporter.child.pid as number) - before };
  } finally {
    agent.destroy();
    await exporter.stop();
  }
}
