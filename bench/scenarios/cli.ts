import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { cleanEnv, musterMain, startAgent } from "../../test/support/muster.js";
import { newFolder } from "../support/agent.js";
import { median, repeat, wallMs } from "../support/measure.js";
import type { Scenario } from "../support/scenario.js";
import { tenStockAgents, untilListed } from "../support/stock-agents.js";

const checks = 30;

export const cli: Scenario = {
  name: "cli",
  summary: "muster clusterchecks on an agent with 30 checks",
  needsCluster: false,
  async run(report) {
    const folder = newFolder();
    const instances = Array.from({ length: checks }, (_, n) => ({ name: `web-${n}`, url: `http://127.0.0.1/${n}` }));
    writeFileSync(join(folder, "http_check.yaml"), JSON.stringify({ cluster_check: true, instances }));
    const agent = await startAgent(newFolder(), [], { cwd: folder, env: { MUSTER_CONFD_PATH: folder } });
    const stock = tenStockAgents(agent);
    await untilListed(stock, checks);
    for (const one of stock) one.stop();

    const env = cleanEnv();
    const node = (...args: string[]) => String(execFileSync(process.execPath, args, { cwd: folder, env }));
    const command = () => node(musterMain, "clusterchecks", "--state-dir", agent.stateDir);
    if (command().match(/url: http/g)?.length !== checks) throw new Error(`It printed:\n${command()}`);
    const rounds = await repeat(21, async () => ({
      own: await wallMs(command),
      bare: await wallMs(() => node("-e", "0")),
    }));
    const baseline = ["node -e 0", median(rounds.map(({ bare }) => bare))] as const;
    report({ what: "Wall time", unit: "ms", value: median(rounds.map(({ own }) => own)), baseline });
    await agent.stop();
  },
};
