// From a trial to a check that keeps running.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterEach, expect, it } from "vitest";
import { tempFolder } from "../support/folders.js";
import { killAll, startAgent } from "../support/muster.js";
import { startTarget } from "../support/target.js";

afterEach(killAll);

it("gives each trial a file of its own, and explains a file whose name picks no check", async () => {
  const [root, target] = [
    tempFolder({ "conf.d/.keep": "", "muster.yaml": "periods: {office: Mon-Fri}" }),
    await startTarget(),
  ];
  const agent = await startAgent(join(root, "state"), ["--runners", "1"], { cwd: root });
  await expect.poll(() => agent.get("/muster/v1/status")).toMatchObject({ phase: "leading", runners: 1 });
  const trial = (check: string, fields: object) =>
    agent.admin.call("POST", "/muster/v1/try", { body: JSON.stringify({ check, fields }) });
  const save = async (page: string, path?: string) => {
    const { yaml } = JSON.parse((await trial("http_check", { name: "../My shop", url: target.url + page })).body);
    const where = join(root, path ?? /^# (conf\.d\/http_check\.d\/my-shop-\w{6}\.yaml)\n/.exec(yaml)![1]!);
    mkdirSync(dirname(where), { recursive: true });
    writeFileSync(where, yaml);
  };
  await Promise.all([save("/a"), save("/b"), save("/c", "conf.d/shop.yaml")]);
  await expect
    .poll(async () => (await agent.get("/muster/v1/placements")).placements)
    .toMatchObject([
      {
        check: "shop",
        waiting: expect.stringContaining('The name of a file in conf.d, or of its ".d" folder, picks the check'),
      },
      { state: "ok" },
      { state: "ok" },
    ]);

  const named = await trial("http_check", { name: "a", url: target.url, notification_period: "office" });
  expect(JSON.parse(named.body)).toMatchObject({ status: 0, yaml: expect.stringContaining("period: office") });

  // The web server is no NRPE daemon, so the run fails. What counts is that there is a run.
  const daemon = { host: "127.0.0.1", port: String(target.port), tls: "false", command: "check_load" };
  const ran = JSON.parse((await trial("nrpe", { ...daemon, args: "5, 10" })).body);
  expect(ran).toMatchObject({ runner: "local-1", yaml: expect.stringContaining("check_load"), annotation: "" });
  expect((await trial("nrpe", { ...daemon, args: "ENC[file@/key]" })).body).toContain("annotations.allowed_secrets");
});

it("says in a terminal where the page and its token are, and keeps that out of a log file", async () => {
  const nodeArgs = ["--import", "data:text/javascript,process.stderr.isTTY=true"];
  const env = { MUSTER_LOG_FORMAT_JSON: "true" };
  const [inTerminal, toFile] = await Promise.all([
    startAgent(tempFolder(), [], { nodeArgs, env }),
    startAgent(tempFolder()),
  ]);
  const line = `\nThe status page is ${inTerminal.url}/ and its token is in ${join(inTerminal.stateDir, "admin_token")}\n`;
  await expect.poll(inTerminal.stderr).toContain(line);
  await toFile.stop();
  expect(toFile.stderr()).not.toContain("The status page");
});
