import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { findPeer } from "../support/peers.js";

const units = ["deploy/systemd/muster.service", "deploy/systemd/muster-runner.service"];
const run = (program: string, ...args: string[]) => spawnSync(findPeer(program)!, args, { encoding: "utf8" });

it("the package has the units", () => {
  expect(JSON.parse(readFileSync("package.json", "utf8")).files).toContain("deploy/systemd");
});

describe.skipIf(!findPeer("systemd-analyze"))("systemd", () => {
  it("finds nothing wrong with the units", () => {
    // It only warns of a misspelt key, and may warn of the machine's own units too.
    const { status, stdout, stderr } = run("systemd-analyze", "verify", ...units);
    expect([status, (stdout + stderr).match(/.*muster.*/g)]).toEqual([0, null]);
  });

  it.each(units)("rates the exposure of %s at 2.5 of 10 or less", (unit) => {
    expect(run("systemd-analyze", "security", "--offline=true", "--threshold=25", unit).status).toBe(0);
  });
});

describe.skipIf(process.getuid?.() !== 0 || !findPeer("setpriv") || !findPeer("check_ping"))(
  "with a unit's privileges",
  () => {
    /** What systemd does with `User`, `NoNewPrivileges` and the two sets of capabilities. */
    function privilegesOf(unit: string): string[] {
      const setting = (key: string) => new RegExp(`^${key}=(.*)`, "m").exec(readFileSync(unit, "utf8"))?.[1] ?? "";
      const only = (key: string) =>
        `-all${setting(key)
          .toLowerCase()
          .replace(/ ?cap_/g, ",+")}`;
      expect(setting("NoNewPrivileges")).toBe("yes");
      const ambient = only("AmbientCapabilities");
      const user = ["--reuid=65534", "--regid=65534", "--clear-groups", "--no-new-privs"];
      return [
        ...user,
        `--bounding-set=${only("CapabilityBoundingSet")}`,
        `--inh-caps=${ambient}`,
        `--ambient-caps=${ambient}`,
      ];
    }

    it.each([
      ["check_ping", "-H", "127.0.0.1", "-w", "5000,99%", "-c", "9000,100%", "-p", "1"],
      ["check_icmp", "-H", "127.0.0.1", "-w", "5000,99%", "-c", "9000,100%", "-n", "1"],
      ["check_procs"],
    ])("%s works", (plugin, ...args) => {
      for (const unit of units) {
        // The shell stands for Node, which starts the plugin.
        const words = [...privilegesOf(unit), "sh", "-c", '"$@"', "sh", findPeer(plugin)!, ...args];
        expect(run("setpriv", ...words)).toMatchObject({ status: 0, stdout: expect.stringContaining("OK") });
      }
    });
  },
);
