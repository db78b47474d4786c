import { join } from "node:path";
import { afterEach, describe, expect, it } from "vitest";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { killAll, startAgent } from "../support/muster.js";
import { hasSmtp, startSmtp } from "../support/smtp.js";

describe.skipIf(!hasSmtp)("the link in a mail", () => {
  const kube = useKube();
  afterEach(killAll);

  it("leads to the whole incident, also after the leader is gone", async () => {
    const smtp = await startSmtp();
    const root = tempFolder({ "conf.d/passive.yaml": "instances: [{name: backup, tags: ['team:data']}]" });
    const env = {
      MUSTER_REACTIONS: JSON.stringify([{ ...smtp.reaction, name: "mail", to: "ops@example.com" }]),
      MUSTER_EXTERNAL_URL: "https://muster.example.com/ops/",
      MUSTER_KUBE_RESOURCES_NAMESPACE: await kube.namespace(),
    };
    const start = (name: string) =>
      startAgent(join(root, name), ["--kubeconfig", kube.kubeconfig], {
        cwd: root,
        env: { ...env, MUSTER_POD_NAME: name, MUSTER_HOSTNAME: name },
      });
    const leader = await start("first");
    await expect
      .poll(async () => (await leader.cli("alerts", "history")).stdout)
      .toContain("No incident is on record.");
    const follower = await start("second");
    const say = async (...args: string[]) => {
      const { stdout, stderr } = await follower.cli("alerts", ...args);
      return stdout + stderr;
    };
    await expect.poll(() => say("set", "backup", "critical", "--output", "disk full")).toContain("Set the state");
    await expect.poll(smtp.mails).toHaveLength(1);
    const id = /^Incident: https:\/\/muster.example.com\/ops\/#\/incidents\/(\w+)$/m.exec(smtp.mails()[0]!.text)![1]!;
    await say("ack", "backup", "--author", "ada", "-m", "cleaning up");
    expect(leader.stderr()).toMatch(/disk full.*hard state changed|hard state changed.*disk full/);

    await leader.stop();
    await expect.poll(() => say("history", id)).toMatch(/disk full\n.*Sent problem to mail\n.*by ada: cleaning up/);
    await say("set", "backup", "ok");
    await expect.poll(() => say("history", id)).toContain("Sent recovery to mail");
    const listed = new RegExp(`backup +[\\d.]+% of [^]*${id} +backup +CRITICAL .* mail +ada +disk full`);
    expect(await say("history", "--match", "team=data")).toMatch(listed);
    expect(await say("history", "--match", "team=shop")).toBe("No incident is on record.\n");
    expect(await say("history", "0123456789ab")).toContain('No incident is known as "0123456789ab"');
    expect(await say("history", "--limit", "0")).toContain("limit: ");
  });
});
