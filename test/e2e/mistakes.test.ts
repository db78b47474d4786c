import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it } from "vitest";
import { serveHttp } from "../checks/support.js";
import { makeCertificate } from "../support/certificates.js";
import { tempFolder } from "../support/folders.js";
import { killAll, runCommand, runMuster, startAgent, startRunner } from "../support/muster.js";
import { freePort } from "../support/peers.js";

afterEach(killAll);

const failure = (line: RegExp) => ({ code: 1, stdout: "", stderr: expect.stringMatching(line) });
const otherAdmin = { env: { MUSTER_CLUSTER_AGENT_ADMIN_TOKEN: "x".repeat(32) } };

describe("a second cluster agent on one state folder", () => {
  it("is told of the first, and leaves its token alone", async () => {
    const first = await startAgent(tempFolder());
    const second = await runMuster(["start", "--state-dir", first.stateDir], otherAdmin);
    expect(second).toEqual(failure(/^muster: Muster is already running at https:.*\n$/));
    expect((await first.cli("clusterchecks")).code).toBe(0);
  });

  it("stands by on another port, and takes the address only with the lead", async () => {
    const first = await startAgent(tempFolder());
    const address = () => JSON.parse(readFileSync(join(first.stateDir, "agent.json"), "utf8")).url;
    const second = await startAgent(first.stateDir, [], otherAdmin);
    await expect.poll(second.stderr).toContain("Standing by");
    expect([address(), (await first.cli("clusterchecks")).code]).toEqual([first.url, 0]);
    await first.stop("SIGKILL");
    await expect.poll(address).toBe(second.url);
    expect((await first.cli("clusterchecks")).code).toBe(0);
  });
});

describe("commands", () => {
  it("name the cause of a bad address, token or certificate", async () => {
    const metrics = String(await freePort());
    const agent = await startAgent(tempFolder(), ["--runners", "1"], { env: { MUSTER_METRICS_PORT: metrics } });
    const run = (env: Record<string, string>) => runCommand(["--state-dir", agent.stateDir, "clusterchecks"], { env });
    expect((await run({})).code).toBe(0);
    expect(await run({ MUSTER_CLUSTER_AGENT_URL: `${agent.url}/x` })).toEqual(failure(/with no path/));
    expect(await run({ MUSTER_CLUSTER_AGENT_URL: `127.0.0.1:${metrics}` })).toEqual(failure(/not a metrics port/));
    expect(await run({ MUSTER_CLUSTER_AGENT_ADMIN_TOKEN: "€" })).toEqual(failure(/Wrong token/));
    const notPem = join(agent.stateDir, "agent.json");
    expect(await run({ MUSTER_CLUSTER_AGENT_CA_FILE: notPem })).toEqual(failure(/no PEM certificate/));
    expect(await runCommand(["status", "--state-dir", agent.stateDir], otherAdmin)).toEqual(failure(/Wrong token/));
  });

  it.each([
    [502, "Bad Gateway", 'a proxy answered "Bad Gateway"'],
    [403, "<html><title>403 Forbidden</title></html>", 'a proxy answered "403 Forbidden"'],
    [503, "Startup in progress", "is not ready: Startup in progress"],
  ])("tell a proxy's %i from a cluster agent's", async (status, body, said) => {
    const { cert, key } = await makeCertificate();
    const { port } = await serveHttp((_request, reply) => reply.writeHead(status).end(body), { cert, key });
    const args = ["clusterchecks", "--state-dir", tempFolder({ "tls.crt": cert }), "--url", `127.0.0.1:${port}`];
    expect(await runCommand(args, otherAdmin)).toEqual(failure(new RegExp(said)));
  });

  it("verify the cluster agent against the certificate in its state folder", async () => {
    const agent = await startAgent(tempFolder());
    // It writes the certificate again when it takes the lead.
    await expect.poll(agent.stderr, { timeout: 10_000 }).toContain("Dispatching checks");
    const certificate = join(agent.stateDir, "tls.crt");
    const own = readFileSync(certificate);
    writeFileSync(certificate, (await makeCertificate()).cert);

    expect(await agent.cli("clusterchecks")).toEqual(failure(/is not trusted/));
    writeFileSync(certificate, own);
    expect((await agent.cli("clusterchecks")).code).toBe(0);
  });

  it("say when only runners have answered", async () => {
    const state = tempFolder();
    await startRunner(state, "a");
    for (const command of [["explain", "x"], ["configcheck"]]) {
      const { stdout } = await runCommand([...command, "--state-dir", state]);
      expect(stdout).toContain("not the cluster agent. Muster is not running");
    }
  });

  it("find an instance by its name or shown ID, and keep an odd name on one line", async () => {
    const instances = '[{name: "a\\e[1m\\nb", host: 127.0.0.1, port: 1}, {host: 127.0.0.1, port: 2}]';
    const root = tempFolder({ "conf.d/tcp_check.yaml": `cluster_check: true\ninstances: ${instances}` });
    const env = { MUSTER_STATE_DIR: "my state", MUSTER_CLUSTER_NAME: "shop" };
    const agent = await startAgent(join(root, "my state"), ["--runners", "1"], { cwd: root, env });
    await expect.poll(agent.stdout).toContain(`muster clusterchecks --state-dir '${agent.stateDir}'`);
    expect(agent.stdout()).toContain("tcp_check   a\\u001b[1m b   local-1");
    await expect.poll(async () => (await agent.cli("status")).stdout).toContain("ID: tcp_check:a\\u001b[1m b:");
    for (const { id, name } of (await agent.get("/muster/v1/placements")).placements) {
      const { stdout } = await agent.cli("explain", name || id);
      expect(stdout.match(/\w+(?= runs on local-1)/g)).toEqual([id.split(":").at(-1)]);
    }
    expect((await agent.cli("clusterchecks", "--check", "tcp")).stdout).toContain('No dispatched check is named "tcp"');
  });

  it("refuse a bad runner name, and a state folder that is a file", async () => {
    const root = tempFolder({ file: "x" });
    expect(await runMuster(["runner", "--state-dir", root, "--id", "a\nb"])).toEqual(failure(/"a\\nb".*--id\.\n$/));
    const start = await runMuster(["start", "--state-dir", join(root, "file")]);
    expect(start).toEqual(failure(/state folder .*file: a file stands in its path/));
  });

  it("print the version", async () => {
    expect((await runMuster(["version"])).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
  });
});

describe("muster validate", () => {
  it("points out a file that is named after no check", async () => {
    const cwd = tempFolder({
      "conf.d/mysite.yaml": "cluster_check: true\ninstances: [{}]",
      "conf.d/postgres.yaml": "instances: [{}]",
      "conf.d/passive.yaml": "instances: [{name: backup}]",
    });
    const { stdout } = await runCommand(["validate"], { cwd });
    expect(stdout).toContain("left to Datadog Agents: mysite, postgres.");
    expect(stdout).toContain('Muster has no check "postgres", so it runs nowhere');
  });

  it("fails on a named folder that is missing, and needs no state folder", async () => {
    const cwd = tempFolder({ "conf.d/.keep": "", file: "x" });
    const validate = (confd: string) => runCommand(["validate", "--confd", confd, "--state-dir", "file"], { cwd });
    expect((await validate("conf.d")).code).toBe(0);
    expect(await validate("confd")).toMatchObject({ code: 1, stdout: expect.stringContaining("does not exist") });
  });
});

describe("validate", () => {
  const nested = `{"apiVersion":"v1","kind":"Service","metadata":{"name":"a"},"spec":${'{"a":'.repeat(20_000)}1${"}".repeat(20_001)}`;
  const reaction = (source: string) => ({ "muster.yaml": "reactions: [{type: page}]", "reactions.d/page.mjs": source });
  it.each<[string, Record<string, string>, number, string]>([
    ["muster.yml", { "muster.yml": "runers: 1" }, 0, 'Did you mean "runners"?'],
    ["Muster.YAML", { "Muster.YAML": "runers: 1" }, 0, 'Did you mean "runners"?'],
    ["a reaction's type", { "muster.yaml": "reactions: [{type: webhok}]" }, 1, 'no reaction type "webhok"'],
    ["a reaction's broken module", reaction("export default ("), 1, "page.mjs\n  It does not load: Unexpected end"],
    ["a reaction's missing import", reaction('import "./gone.mjs";'), 1, "Cannot find module"],
    ["a reaction's export", reaction("export const react = () => {};"), 1, "default export is not a function"],
    ["a reaction, and does not call it", reaction("export default () => process.exit(3);"), 0, "0 errors"],
    ["a relabel module", { "muster.yaml": "outputs.relabel_module: r.mjs", "r.mjs": "(" }, 1, "cannot load"],
    ["deep JSON", { "muster.yaml": "manifests: [s.json]", "s.json": nested }, 1, "limit of 100 levels"],
    ["infinity", { "conf.d/a.yaml": "cluster_check: true\ninstances: [{limit: .inf}]" }, 0, "gets null for .inf"],
  ])("looks at %s", async (_what, files, code, text) => {
    const cwd = tempFolder({ "conf.d/notes.txt": "", ...files });
    expect(await runMuster(["validate"], { cwd })).toMatchObject({ code, stdout: expect.stringContaining(text) });
  });

  it.each([
    ["UTF-16", "mjs", Buffer.from("\ufeffexport default () => {};", "utf16le"), "saved as UTF-16"],
    ["CommonJS by its name", "cjs", "export default () => {};", "End the file's name in .mjs"],
  ])("names the cause for every kind of module that is %s", async (_what, ending, source, cause) => {
    const cwd = tempFolder({
      "conf.d/notes.txt": "",
      "muster.yaml": `reactions: [{type: page}]\noutputs.relabel_module: relabel.${ending}`,
      ...Object.fromEntries(["checks.d/a", "reactions.d/page", "relabel"].map((name) => [`${name}.${ending}`, source])),
    });
    const { problems } = JSON.parse((await runMuster(["validate", "--json"], { cwd })).stdout);
    expect(problems).toMatchObject(Array(3).fill({ severity: "error", message: expect.stringContaining(cause) }));
  });

  it("does not pass over a settings file that is a link to nothing", async () => {
    const cwd = tempFolder();
    symlinkSync("gone.yaml", join(cwd, "muster.yaml"));
    expect(await runMuster(["validate"], { cwd })).toEqual(
      failure(/muster.yaml: .* a link to something that does not/),
    );
  });
});

it("create refuses a name whose config would not be read", async () =>
  expect(await runMuster(["create", "metrics"], { cwd: tempFolder() })).toEqual(failure(/never read as a check/)));
