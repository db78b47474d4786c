import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { promisify } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { tempFolder, writeFiles } from "../support/folders.js";
import { cleanEnv, musterMain } from "../support/muster.js";
import { type Machine, makeNetwork } from "../support/network.js";

// Follows docs/service.md. Each machine's /etc and /var/lib are folders of its own.

const steps = readFileSync("docs/service.md", "utf8")
  .split(/^## \d\. /m)
  .slice(1);
const blocksOf = (step: number, language: string) =>
  [...steps[step - 1]!.matchAll(/^```(\w+)\n(.*?)^```$/gms)].flatMap(([, kind, code]) =>
    kind === language ? [code!] : [],
  );

/** The programs of a machine. Those that need systemd or a package manager only note what they were asked. */
function makePrograms(): string {
  const note = '#!/bin/sh\necho "$(basename "$0") $*" >> "$ROOT/asked"\n';
  const programs = {
    ...Object.fromEntries(["apt-get", "useradd", "chown", "systemctl"].map((name) => [name, note])),
    npm: '#!/bin/sh\n[ "$1" != root ] || dirname "$0"\n',
    muster: `#!/bin/sh\nexec '${process.execPath}' '${musterMain}' "$@"\n`,
  };
  const folder = tempFolder(programs);
  for (const name of Object.keys(programs)) chmodSync(join(folder, name), 0o755);
  symlinkSync(resolve("."), join(folder, "muster-agent"));
  return folder;
}

function logIn(machine: Machine, programs: string, home: string) {
  const root = tempFolder();
  for (const folder of ["etc/systemd/system", "etc/default", "var/lib/muster"])
    mkdirSync(join(root, folder), { recursive: true });
  const here = (text: string) => text.replace(/\/(etc|var\/lib)\//g, `${root}$&`);
  const env = { ...cleanEnv(), ROOT: root, HOME: root, PATH: programs + delimiter + process.env.PATH };
  const [enter, ...words] = machine.wrapper as [string, ...string[]];
  let log = "";

  function start(command: string[], variables: string[], cwd = root) {
    const child = spawn(enter, [...words, "env", ...variables, ...command], { env, cwd });
    const exited = once(child, "exit");
    child.stderr.on("data", (text) => (log += text));
    onTestFinished(async () => void (child.kill("SIGKILL") && (await exited)));
  }

  return {
    ...machine,
    root,
    log: () => log,
    run: async (script: string) =>
      (await promisify(execFile)(enter, [...words, "bash", "-ec", here(script)], { env, cwd: home })).stdout,
    /** Does what the page has asked of systemd. Debian's unit for etcd reads /etc/default/etcd. */
    startUnits() {
      const asked = readFileSync(join(root, "asked"), "utf8");
      expect(asked).toMatch(/^systemctl restart .*etcd$/m);
      start(["etcd"], readFileSync(join(root, "etc/default/etcd"), "utf8").trim().split("\n"));
      for (const name of /^systemctl enable --now (.*)/m.exec(asked)![1]!.split(" ")) {
        const unit = here(readFileSync(join(root, `etc/systemd/system/${name}.service`), "utf8"));
        const setting = (key: string) => new RegExp(`^${key}=(.*)`, "m").exec(unit)![1]!;
        expect(asked).toMatch(new RegExp(`^useradd .* ${setting("User")}$`, "m"));
        start(setting("ExecStart").split(" "), [setting("Environment")], setting("WorkingDirectory"));
      }
    },
  };
}

it("the page gives three machines that outlive their leader's", { timeout: 300_000 }, async () => {
  const [network, programs, home] = [makeNetwork("10.0.0"), makePrograms(), tempFolder()];
  const machines: ReturnType<typeof logIn>[] = [];
  for (const name of ["mon1", "mon2", "mon3"]) machines.push(logIn(await network.addMachine(name), programs, home));
  const [makeCertificates, copyCertificates] = blocksOf(2, "sh") as [string, string];
  const [enable, show] = blocksOf(4, "sh") as [string, string];
  await machines[0]!.run(makeCertificates);
  for (const machine of machines) {
    await machine.run(blocksOf(1, "sh")[0]! + copyCertificates);
    await machine.run(blocksOf(3, "sh")[0]!.replace(/.*/, `NAME=${machine.name} ADDRESS=${machine.address}`));
    const files = blocksOf(4, "yaml").map((text) => [/^# (.*)/.exec(text)![1]!, text]);
    writeFiles(join(machine.root, "etc/muster"), Object.fromEntries(files));
    await machine.run(enable);
  }
  for (const machine of machines) machine.startUnits();

  const patiently = { timeout: 120_000, interval: 2000 };
  const placementsAt = (machine: (typeof machines)[number]) => async () => {
    const { placements } = JSON.parse(await machine.run(`${show.trim()} --json`));
    return placements as { runner: string; state: string }[];
  };
  await expect.poll(placementsAt(machines[2]!), patiently).toMatchObject(Array(3).fill({ state: "ok" }));

  const leader = machines.find(({ log }) => log().includes("Dispatching checks"))!;
  const survivor = machines.find((machine) => machine !== leader)!;
  leader.unplug();
  const onSurvivors = async () =>
    (await placementsAt(survivor)()).filter(({ runner }) => runner && runner !== leader.name);
  await expect.poll(onSurvivors, patiently).toHaveLength(3);
});
