// Stands in for `docker build` where there is no Docker engine: carries out the steps of deploy/Dockerfile with
// a clean folder as each stage's root, and then runs a check with the result. The base image is this machine's
// Node, and USER and file owners are not applied.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, lstatSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const context = fileURLToPath(new URL("..", import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), "muster-image-"));
const stages = new Map();
let stage;
const inside = (path, { root, folder } = stage) => join(root, resolve(folder, path));

const instructions = {
  FROM(line) {
    stage = { root: join(scratch, String(stages.size)), folder: "/", env: { PATH: dirname(process.execPath) } };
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
    assert.doesNotMatch(line, /(^|[\s="'])\//, "An absolute path would reach outside the stage's folder");
    execFileSync("sh", ["-ec", line], { cwd: inside("."), stdio: ["ignore", 2, 2] });
  },
  ENV(line) {
    for (const [name, value] of line.split(" ").map((pair) => pair.split("="))) {
      stage.env[name] = value.replace(/^\//, `${stage.root}/`).replace("$PATH", stage.env.PATH);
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

async function runImage() {
  assert.match(stage.user ?? "", /^[1-9]\d*:/, "runAsNonRoot needs a USER that is a number other than 0");
  for (const folder of [...stage.volumes, "conf.d"]) mkdirSync(inside(folder), { recursive: true });
  writeFileSync(
    inside("conf.d/tcp_check.yaml"),
    "cluster_check: true\ninstances: [{name: image, host: 127.0.0.1, port: 1}]",
  );
  const before = readOnlyPart();
  const options = { cwd: inside("."), env: { ...stage.env, HOME: inside("/home/node"), TMPDIR: inside("/tmp") } };
  const [program, ...args] = [...stage.entrypoint, ...stage.command, "--port=0", "--runners=1"];
  const agent = spawn(program, args, { ...options, stdio: ["ignore", "pipe", 2] });
  const exited = once(agent, "exit");
  try {
    let output = "";
    agent.stdout.on("data", (text) => (output += text));
    for (let waits = 0; !output.includes("CRITICAL"); waits++) {
      assert(waits < 600 && agent.exitCode === null, `The check gave no result:\n${output}`);
      await delay(100);
    }
    assert.match(String(execFileSync(program, ["clusterchecks"], options)), /tcp_check/);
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
  await runImage();
  console.error("The image's steps work, and its command runs a check.");
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
