// Stands in for `docker build` where there is no Docker engine: carries out the steps of deploy/Dockerfile with
// a clean folder as each stage's root, and then runs a check with each target. The base image is this machine's
// Node and Debian packages, and USER and file owners are not applied.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import {
  cpSync,
  existsSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const context = fileURLToPath(new URL("..", import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), "muster-image-"));
const stages = new Map();
let stage;
const inside = (path, { root, folder } = stage) => join(root, resolve(folder, path));

const aptStep = /^apt-get update && apt-get install -y --no-install-recommends ([\w .+-]+) && rm -r \S+$/;

const instructions = {
  FROM(line) {
    stage = { root: join(scratch, String(stages.size)), folder: "/", env: { PATH: "$PATH" } };
    stages.set(line.split(" AS ")[1], stage);
  },
  WORKDIR(line) {
    stage.folder = resolve(stage.folder, line);
    mkdirSync(inside("."), { recursive: true });
  },
  COPY(line) {
    const from = /--from=(\S+)/.exec(line)?.[1];
    const sources = line.split(" ").filter((word) => !word.startsWith("--"));
    const target = sources.pop();
    for (const source of sources) {
      const path = from ? inside(source, stages.get(from)) : join(context, source);
      const intoFolder = target.endsWith("/") && !lstatSync(path).isDirectory();
      cpSync(path, inside(intoFolder ? target + basename(path) : target), { recursive: true, verbatimSymlinks: true });
    }
  },
  RUN(line) {
    const packages = aptStep.exec(line)?.[1].split(" ");
    // They cannot be installed into a folder, so this machine must have them.
    if (packages) return execFileSync("dpkg", ["--status", ...packages], { stdio: ["ignore", "ignore", 2] });
    assert.doesNotMatch(line, /(^|[\s="'])\//, "An absolute path would reach outside the stage's folder");
    // Debian's Python comes before any other that this machine has.
    const env = { ...process.env, PATH: `${dirname(process.execPath)}:/usr/bin:${process.env.PATH}` };
    execFileSync("sh", ["-ec", line], { cwd: inside("."), env, stdio: ["ignore", 2, 2] });
  },
  ENV(line) {
    for (const [name, value] of line.split(" ").map((pair) => pair.split("="))) {
      stage.env[name] = value.replace("$PATH", () => stage.env.PATH);
    }
  },
  USER: (line) => Object.assign(stage, { user: line }),
  VOLUME: (line) => Object.assign(stage, { volumes: JSON.parse(line) }),
  ENTRYPOINT: (line) => Object.assign(stage, { entrypoint: JSON.parse(line) }),
  CMD: (line) => Object.assign(stage, { command: JSON.parse(line) }),
  EXPOSE() {},
};

/** Each file outside the volumes, with the time of its last change. */
function readOnlyPart() {
  return readdirSync(stage.root, { recursive: true })
    .filter((path) => !stage.volumes.some((volume) => `/${path}/`.startsWith(`${volume}/`)))
    .map((path) => `${path} ${lstatSync(join(stage.root, path)).mtimeMs}`);
}

/** The stage's variables, with each path moved into its root. */
function environment() {
  const rooted = (value) => value.replace(/(?<=^|:)\//g, `${stage.root}/`).replace("$PATH", dirname(process.execPath));
  const variables = Object.entries({ HOME: "/home/node", TMPDIR: "/tmp", ...stage.env });
  return Object.fromEntries(variables.map(([name, value]) => [name, rooted(value)]));
}

/** Starts the image's command, waits for its check to reach `state`, and looks for `text` in the list of checks. */
async function runImage(state, text) {
  assert.match(stage.user ?? "", /^[1-9]\d*:/, "runAsNonRoot needs a USER that is a number other than 0");
  for (const folder of stage.volumes) mkdirSync(inside(folder), { recursive: true });
  const before = readOnlyPart();
  const options = { cwd: inside("."), env: environment() };
  const [program, ...args] = [...stage.entrypoint, ...stage.command, "--port=0", "--runners=1"];
  const agent = spawn(program, args, { ...options, stdio: ["ignore", "pipe", 2] });
  const exited = once(agent, "exit");
  try {
    let output = "";
    agent.stdout.on("data", (text) => (output += text));
    for (let waits = 0; !output.includes(state); waits++) {
      assert(waits < 600 && agent.exitCode === null, `The check gave no result:\n${output}`);
      await delay(100);
    }
    const listed = String(execFileSync(program, ["clusterchecks", "--json"], options));
    assert(listed.includes(text), `The list of checks lacks "${text}":\n${listed}`);
  } finally {
    agent.kill();
  }
  assert.deepEqual(await exited, [0, null]);
  assert.deepEqual(readOnlyPart(), before, "Muster wrote outside the image's volumes");
}

try {
  for (const [, name, line] of readFileSync(join(context, "deploy/Dockerfile"), "utf8").matchAll(
    /^([^#\s]+) (.*)$/gm,
  )) {
    assert(Object.hasOwn(instructions, name), `This script does not know the instruction ${name}`);
    console.error(`> ${name} ${line}`);
    instructions[name](line);
  }
  assert(!existsSync(inside("/opt/muster/python")), "The default target has Python");
  mkdirSync(inside("conf.d"));
  writeFileSync(
    inside("conf.d/tcp_check.yaml"),
    "cluster_check: true\ninstances: [{name: image, host: 127.0.0.1, port: 1}]",
  );
  await runImage("CRITICAL", "tcp_check");

  stage = stages.get("python");
  cpSync(join(context, "test/python/fixtures/smoke"), inside("."), { recursive: true });
  await runImage("WARNING", `Python works in ${inside("/opt/muster/python")}`);
  console.error("The image's steps work, and each target's command runs a check.");
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
