import { execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { onTestFinished } from "vitest";

/** A machine on a test's network: a network namespace with a host name of its own. */
export interface Machine {
  readonly name: string;
  readonly address: string;
  /** The words that run a program on it, for `spawnMuster`'s `wrapper`. The program keeps the process ID. */
  readonly wrapper: string[];
  /** From now on its packets are lost, and no connection is closed, as when it loses power. */
  unplug(): void;
  plugIn(): void;
}

const run = (...[program, ...args]: string[]) => void execFileSync(program!, args);

/**
 * A bridge for the subnet `<subnet>.0/24`, which lasts until the running test ends. The test's own servers can listen on
 * `gateway`. Nothing is routed, so machines on two such networks cannot reach each other.
 */
export function makeNetwork(subnet = "10.0.0") {
  if (!process.env.IN_PRIVATE_NETWORK) throw new Error("Run this through test/cluster/private-network");
  const bridge = `br${randomBytes(3).toString("hex")}`;
  const gateway = `${subnet}.254`;
  run("ip", "link", "add", bridge, "type", "bridge");
  onTestFinished(() => run("ip", "link", "delete", bridge));
  run("ip", "address", "add", `${gateway}/24`, "dev", bridge);
  run("ip", "link", "set", bridge, "up");
  let machines = 0;

  /** The first has the address `<subnet>.1`, the second `<subnet>.2`, and so on. */
  async function addMachine(name: string): Promise<Machine> {
    const [address, port] = [`${subnet}.${++machines}`, `${bridge}p${machines}`];
    // The namespaces last as long as `cat` does, which ends with this process at the latest.
    const script = 'hostname "$0"; echo; exec cat';
    const holder = spawn("unshare", ["--net", "--uts", "sh", "-c", script, name]);
    onTestFinished(() => void holder.kill());
    await once(holder.stdout, "data");
    const wrapper = ["nsenter", `--target=${holder.pid}`, "--net", "--uts"];
    run("ip", "link", "add", port, "type", "veth", "peer", "name", "eth0", "netns", String(holder.pid));
    run("ip", "link", "set", port, "master", bridge, "up");
    run(...wrapper, "sh", "-ec", `ip link set lo up; ip address add ${address}/24 dev eth0; ip link set eth0 up`);
    return {
      name,
      address,
      wrapper,
      unplug: () => run("ip", "link", "set", port, "nomaster"),
      plugIn: () => run("ip", "link", "set", port, "master", bridge),
    };
  }

  return { gateway, addMachine };
}
