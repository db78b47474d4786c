import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { stateFiles } from "../../src/agent/state-folder.js";
import { ApiClient } from "../../src/transport/client.js";
import { thorough } from "./effort.js";

// Starts real `muster` processes from dist/. It does not import vitest, so benchmarks use it too.

export const musterMain = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

/** `npm test` spares work that its cases are not about. CI and the benchmarks do everything as a user would. */
const takesShortcuts = process.env.VITEST !== undefined && !thorough;

export interface SpawnOptions {
  /** Another build's command, such as the last release's. */
  main?: string | undefined;
  env?: Record<string, string>;
  cwd?: string;
  input?: string | Uint8Array;
  /** Flags for Node itself, such as `--cpu-prof`. */
  nodeArgs?: string[];
  /** A command that executes Node in its own place, such as `unshare --net`. */
  wrapper?: string[];
}

export interface MusterProcess {
  readonly child: ChildProcess;
  readonly pid: number;
  readonly exited: Promise<number | null>;
  stdout(): string;
  /** The log. */
  stderr(): string;
  /** Signals it, waits for its end, and gives its exit code. */
  stop(signal?: NodeJS.Signals): Promise<number | null>;
}

const crashSignals = ["SIGABRT", "SIGBUS", "SIGILL", "SIGSEGV", "SIGTRAP"];
const running = new Set<MusterProcess>();
process.on("exit", () => {
  for (const { child } of running) child.kill("SIGKILL");
});

/** Kills what this module started: `afterEach(killAll)`. */
export async function killAll(): Promise<void> {
  await Promise.all([...running].map((muster) => muster.stop("SIGKILL")));
}

/** The machine's own Muster, Datadog, Kubernetes and proxy variables must not reach the process. */
export function cleanEnv(): Record<string, string | undefined> {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(MUSTER_|DD_|KUBERNETES_)|_proxy$/i.test(name));
  // Every target of a test is on loopback, those of annotations too.
  const own = { MUSTER_ANNOTATIONS_ALLOWED_ADDRESSES: "127.0.0.0/8 ::1" };
  // No test may depend on what this machine's python3 has installed.
  return { ...Object.fromEntries(inherited), ...own, ...(process.env.VITEST && { MUSTER_PYTHON_ENABLED: "false" }) };
}

export function spawnMuster(
  args: string[],
  { env, cwd, input, main = musterMain, nodeArgs = [], wrapper = [] }: SpawnOptions = {},
): MusterProcess {
  const [program, ...words] = [...wrapper, process.execPath, ...nodeArgs, main, ...args];
  const child = spawn(program!, words, { cwd, env: { ...cleanEnv(), ...env } });
  child.stdin.on("error", () => {}).end(input);
  let [stdout, stderr] = ["", ""];
  child.stdout.setEncoding("utf8").on("data", (text) => (stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (stderr += text));
  const exited = once(child, "close").then(([code, signal]) => {
    running.delete(muster);
    // Whoever waits for its work would only see a timeout.
    if (crashSignals.includes(signal))
      console.error(`muster ${args[0]} crashed with ${signal}:\n${stderr.slice(-4000)}`);
    return code;
  });
  const muster: MusterProcess = {
    child,
    pid: child.pid!,
    exited,
    stdout: () => stdout,
    stderr: () => stderr,
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return exited;
    },
  };
  running.add(muster);
  return muster;
}

/** Runs a command to its end. */
export async function runMuster(args: string[], options?: SpawnOptions) {
  const muster = spawnMuster(args, options);
  return { code: await muster.exited, stdout: muster.stdout(), stderr: muster.stderr() };
}

/**
 * Like `runMuster`, but `npm test` runs the command in the test's own process, which is far cheaper.
 * Use `runMuster` for a command that cannot be parsed, reads standard input, runs a check or loads a user's module.
 */
export async function runCommand(args: string[], options: Pick<SpawnOptions, "cwd" | "env" | "main"> = {}) {
  if (!takesShortcuts || options.main !== undefined) return runMuster(args, options);
  const { runInProcess } = await import("./in-process.js");
  return runInProcess(args, { ...cleanEnv(), ...options.env }, options.cwd);
}

/** Leaves a new certificate in a state folder that has none. Loading the library for it would double an agent's start. */
async function provideCertificate(stateDir: string): Promise<void> {
  const { selfSigned } = await import("../../src/agent/self-signed.js");
  const { key, cert } = await selfSigned(["localhost", "127.0.0.1", "::1"]);
  const path = join(stateDir, stateFiles.keyPair);
  mkdirSync(stateDir, { recursive: true, mode: 0o700 });
  if (!existsSync(path)) writeFileSync(path, key + cert, { mode: 0o600 });
}

async function untilLogged(muster: MusterProcess, message: string): Promise<void> {
  for (const deadline = Date.now() + 60_000; !muster.stderr().includes(message); await delay(25)) {
    if (!running.has(muster) || Date.now() > deadline) throw new Error(`muster did not start:\n${muster.stderr()}`);
  }
}

export type Agent = Awaited<ReturnType<typeof startAgent>>;

/** `muster start` on a free port, or on the one that this state folder used before. Resolves once it serves. */
export async function startAgent(stateDir: string, args: string[] = [], options: SpawnOptions = {}) {
  if (takesShortcuts && options.main === undefined) await provideCertificate(stateDir);
  const port = args.includes("--port") ? [] : ["--port", "0"];
  const env = { MUSTER_BIND_HOST: "127.0.0.1", ...options.env };
  const muster = spawnMuster(["start", "--state-dir", stateDir, ...port, ...args], { ...options, env });
  await untilLogged(muster, "The cluster agent is listening");
  const read = (name: string) => readFileSync(join(stateDir, name), "utf8").trim();
  // A second agent on one state folder leaves the first one's address there.
  const url = /"url":"([^"]+)".*The cluster agent is listening/.exec(muster.stderr())?.[1] ?? "";
  const given = options.env?.MUSTER_CLUSTER_AGENT_AUTH_TOKEN ?? options.env?.DD_CLUSTER_AGENT_AUTH_TOKEN;
  const [adminToken, runnerToken, ca] = [read("admin_token"), given ?? read("auth_token"), read("tls.crt")];
  const client = (token: string) => new ApiClient({ url: () => url, token: () => token, ca: () => ca });
  const admin = client(adminToken);
  return {
    ...muster,
    stateDir,
    url,
    adminToken,
    runnerToken,
    ca,
    client,
    admin,
    /** The JSON of an admin route. */
    async get(path: string) {
      const { status, body } = await admin.call("GET", path);
      if (status !== 200) throw new Error(`GET ${path}: ${status} ${body}`);
      return JSON.parse(body);
    },
    metrics: async () => (await admin.call("GET", "/metrics")).body,
    /** Runs a command against this agent. */
    cli: (...command: string[]) => runCommand([...command, "--state-dir", stateDir], { main: options.main }),
  };
}

/** `muster runner`, which finds its agent through the state folder unless `args` say otherwise. */
export async function startRunner(stateDir: string, id: string, args: string[] = [], options: SpawnOptions = {}) {
  const env = { MUSTER_BIND_HOST: "127.0.0.1", ...options.env };
  const muster = spawnMuster(["runner", "--state-dir", stateDir, "--id", id, ...args], { ...options, env });
  await untilLogged(muster, "The runner has started");
  return muster;
}
