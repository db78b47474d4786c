// It needs no cluster, only its private network: the sample checks ports 22 and 80 of its machine, and mails to port 25.
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import type { CheckState } from "../../src/alerting/describe.js";
import { debianSample, imported } from "../migration/nagios-site.js";
import { killAll, runCommand, startAgent } from "../support/muster.js";
import { findPeer } from "../support/peers.js";

describe.skipIf(!findPeer("nagios4"))("Debian's sample Nagios configuration", () => {
  it("is imported, passes validate and runs", async () => {
    const { out } = await imported(debianSample());
    const validated = await runCommand(["validate"], { cwd: out });
    expect([validated.code, validated.stdout]).toEqual([0, expect.stringContaining("9 checks, 0 errors, 0 warnings")]);

    const web = createServer((_request, response) => response.end()).listen(80, "127.0.0.1");
    await once(web, "listening");
    onTestFinished(() => void web.close());
    onTestFinished(killAll);
    const agent = await startAgent(join(out, "state"), ["--runners", "1"], { cwd: out });
    const states = async () => {
      const { checks }: { checks: CheckState[] } = await agent.get("/muster/v1/alerts?check=localhost");
      return Object.fromEntries(
        checks.map(({ name, state, notes, output }) => [name, `${state} (${notes}) ${output}`]),
      );
    };
    // The states of the others depend on the machine, but each shows its plugin's own words.
    await expect.poll(states, { timeout: 90_000 }).toEqual({
      Host: expect.stringMatching(/^OK .*PING OK/),
      PING: expect.stringMatching(/ PING \w+ - Packet loss = 0%/),
      HTTP: expect.stringMatching(/^OK .*HTTP OK/),
      SSH: expect.stringMatching(/^CRITICAL \(soft 1\/4\) .*Connection refused/),
      "Root Partition": expect.stringContaining(" DISK "),
      "Current Users": expect.stringContaining(" USERS "),
      "Total Processes": expect.stringContaining(" PROCS "),
      "Current Load": expect.stringContaining("load average"),
      "Swap Usage": expect.stringContaining(" SWAP "),
    });
  });
});
