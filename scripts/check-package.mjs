// Installs the package outside the checkout, from `npm pack` and from a git URL, and uses it as a user would:
// its command runs checks on runners and a check in Python, the embedding example runs, and its types compile.
// The git URL gives what is committed. TEST_PYTHON names a Python that has datadog-checks-base.
import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const checkout = fileURLToPath(new URL("..", import.meta.url));
const python = process.env.TEST_PYTHON;
assert(python, "Set TEST_PYTHON to a Python that has the packages of test/python/requirements.txt");
const scratch = mkdtempSync(join(tmpdir(), "muster-package-"));

function run(cwd, program, ...args) {
  const { status, stdout, stderr } = spawnSync(program, args, { cwd, encoding: "utf8" });
  assert.equal(status, 0, `${program} ${args.join(" ")} failed:\n${stdout}${stderr}`);
  assert.doesNotMatch(stderr, /EBADENGINE/);
  return stdout;
}

async function runMainJob(project) {
  const muster = join(project, "node_modules/.bin/muster");
  const where = ["--state-dir", "state"];
  const confd = "node_modules/muster-agent/examples/conf.d";
  const agent = spawn(muster, ["start", "--confd", confd, "--runners", "2", "--port", "0", ...where], { cwd: project });
  const exited = once(agent, "exit");
  let output = "";
  for (const stream of [agent.stdout, agent.stderr]) stream.on("data", (text) => (output += text));
  try {
    for (let waits = 0; !output.includes("Next, in another terminal"); waits++) {
      assert(waits < 600 && agent.exitCode === null, `It did not start:\n${output}`);
      await delay(100);
    }
    for (let tries = 0; ; tries++) {
      const { placements } = JSON.parse(run(project, muster, "clusterchecks", "--json", ...where));
      if (placements.length > 0 && placements.every(({ state, runner }) => state === "ok" && runner !== "")) break;
      assert(tries < 60, `The checks did not all pass:\n${JSON.stringify(placements)}`);
      await delay(1000);
    }
  } finally {
    agent.kill();
  }
  assert.deepEqual(await exited, [0, null]);
}

function runPythonCheck(project) {
  cpSync(join(checkout, "test/python/fixtures/smoke"), project, { recursive: true });
  writeFileSync(join(project, "muster.yaml"), JSON.stringify({ confd_path: "conf.d", python: { command: python } }));
  assert.match(run(project, "node_modules/.bin/muster", "check", "smoke", "--state-dir", "state"), /Python works/);

  const list = (folder) => readdirSync(folder, { recursive: true }).sort();
  const installed = join(project, "node_modules/muster-agent");
  const sources = list(join(checkout, "src/python/worker")).filter((path) => path.endsWith(".py"));
  const isFile = (path) => path.includes(".");
  assert.deepEqual(list(join(installed, "dist/python/worker")).filter(isFile), sources);
  const caches = list(installed).filter((path) => /__pycache__|\.\w+_cache/.test(path));
  assert.deepEqual(caches, []);
}

function compileAgainstTypes(project) {
  const { exports } = JSON.parse(readFileSync(join(checkout, "package.json"), "utf8"));
  const entries = Object.keys(exports).flatMap((path) => (exports[path].types ? [path.slice(1)] : []));
  const lines = entries.map((entry, n) => `export * as entry${n} from "muster-agent${entry}";\n`);
  writeFileSync(join(project, "use.mts"), lines.join(""));
  const flags = "--noEmit --strict --module nodenext --target es2023 --types node --typeRoots".split(" ");
  run(project, join(checkout, "node_modules/.bin/tsc"), ...flags, join(checkout, "node_modules/@types"), "use.mts");
}

try {
  const tarball = run(checkout, "npm", "pack", "--silent", "--pack-destination", scratch).trim();
  const sources = { packed: join(scratch, tarball), git: `git+file://${checkout}` };
  for (const [name, source] of Object.entries(sources)) {
    const project = join(scratch, name);
    mkdirSync(project);
    writeFileSync(join(project, "package.json"), '{"private": true}');
    run(project, "npm", "install", "--no-audit", "--no-fund", source);
    await runMainJob(project);
    cpSync(join(checkout, "examples/embed/main.mjs"), join(project, "embed.mjs"));
    assert.match(run(project, process.execPath, "embed.mjs"), /start redisdb .*10\.0\.0\.8/);
    runPythonCheck(project);
    compileAgainstTypes(project);
    console.error(`The ${name} package runs checks, also in Python, embeds, and has types.`);
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
