// Holds the importer against Debian's Nagios 4: what that resolves and runs, Muster must resolve and run too.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { appendFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { describe, expect, it, onTestFinished } from "vitest";
import { readNamedPeriods } from "../../src/alerting/named-periods.js";
import { readPeriod } from "../../src/alerting/period.js";
import { rulesOf } from "../../src/alerting/rules.js";
import { intervalMs, isPassive } from "../../src/integration/check.js";
import { tagValues } from "../../src/integration/selector.js";
import { runCommand } from "../support/muster.js";
import { findPeer } from "../support/peers.js";
import { debianSample, hardSite, imported, privateMainFile } from "./nagios-site.js";

const nagios = findPeer("nagios4") ?? "";
type Fields = Record<string, string>;

/** The objects as Nagios has resolved them, with the host checks and services keyed as `imported` keys them. */
async function resolvedBy(mainFile: string) {
  await promisify(execFile)(nagios, ["-pv", mainFile]);
  const text = readFileSync(join(mainFile, "../precached_object"), "utf8");
  const all = (type: string): Fields[] =>
    Array.from(text.matchAll(new RegExp(`^define ${type} {\n(.*?)\n\t}`, "gms")), ([, body = ""]) =>
      Object.fromEntries(body.split("\n").map((line) => line.slice(1).split(/\t(.*)/, 2))),
    );
  const checked = [...all("host").filter((host) => host.check_command), ...all("service")];
  return { all, checks: new Map(checked.map((each) => [keyOf(each.host_name!, each.service_description), each])) };
}

const keyOf = (host: string, name = "Host") => `${host.replaceAll(" ", "-")}/${name}`;
const listOf = (text = "") => text.split(",").filter(Boolean);

async function expectSameObjects(mainFile: string, leftOut: string[] = []) {
  const [theirs, ours] = [await resolvedBy(mainFile), await imported(mainFile)];
  const expected = [...theirs.checks].filter(([key]) => !leftOut.includes(key));
  expect([...ours.checks.keys()].sort()).toEqual(expected.map(([key]) => key).sort());
  for (const [key, fields] of expected) {
    const check = ours.checks.get(key)!;
    const { maxAttempts, retryMs, remindMs = 0, isVolatile } = rulesOf(check);
    const minutes = (name: string) => Number(fields[name]) * 60_000;
    expect([key, maxAttempts, isVolatile, isPassive(check)]).toEqual([
      key,
      Number(fields.max_check_attempts),
      fields.is_volatile === "1",
      fields.active_checks_enabled === "0",
    ]);
    if (!isPassive(check)) {
      // Nagios reminds only after a run.
      expect([key, remindMs]).toEqual([key, Math.max(minutes("notification_interval"), minutes("check_interval"))]);
      expect([key, intervalMs(check), retryMs]).toEqual([key, minutes("check_interval"), minutes("retry_interval")]);
    }
    const groups = theirs.all("hostgroup").filter(({ members }) => listOf(members).includes(fields.host_name!));
    const tags = (check.instance.tags as string[]).filter((tag) => tag.startsWith("hostgroup:"));
    expect([key, tags]).toEqual([key, groups.map((group) => `hostgroup:${group.hostgroup_name}`).sort()]);
  }
  return { theirs, ours };
}

/** Has Nagios run every check once, and gives the words with which `record` was called for each. */
async function callsByNagios(root: string, hosts: readonly string[], keys: readonly string[]) {
  const calls = join(root, "calls");
  const settings = { enable_environment_macros: "1", check_external_commands: "1", enable_notifications: "0" };
  const mainFile = privateMainFile(readFileSync(join(root, "nagios.cfg"), "utf8"), root, settings);
  const child = spawn(nagios, [mainFile], { env: { ...process.env, CALLS: calls }, stdio: "ignore" });
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.kill();
    await exited;
  });
  await expect.poll(() => existsSync(join(root, "command"))).toBe(true);
  const orders = hosts.flatMap((host) =>
    ["CHECK", "SVC_CHECKS"].map((what) => `[1] SCHEDULE_FORCED_HOST_${what};${host};1\n`),
  );
  await appendFile(join(root, "command"), orders.join(""));
  const read = () => {
    const lines = existsSync(calls) ? readFileSync(calls, "utf8").matchAll(/^(.*?)\/(.*)=(\w+)$/gm) : [];
    return new Map(Array.from(lines, ([, host, name, call]) => [keyOf(host!, name), wordsOf(call!)]));
  };
  await expect.poll(() => [...read().keys()]).toEqual(expect.arrayContaining([...keys]));
  return new Map([...read()].filter(([key]) => keys.includes(key)));
}

const wordsOf = (hex: string) => Buffer.from(hex.trim(), "hex").toString().split("\0").slice(0, -1);

describe.skipIf(nagios === "")("beside the real Nagios", () => {
  it("Debian's sample has the same hosts, services, intervals and command lines", async () => {
    const { theirs, ours } = await expectSameObjects(debianSample());
    expect([ours.checks.size, ours.problems]).toEqual([9, []]);
    for (const [key, { check_command = "" }] of theirs.checks) {
      const [name, ...args] = check_command.split("!");
      const line = theirs.all("command").find((command) => command.command_name === name)!.command_line!;
      const filled = line
        .replace(/^(\$USER1\$|\/usr\/lib\/nagios\/plugins)\//, "")
        .replaceAll("$HOSTADDRESS$", "127.0.0.1")
        .replace(/\$ARG(\d)\$/g, (_macro, number) => args[number - 1] ?? "");
      const words = filled.split(/ +/).map((word) => word.replaceAll("'", ""));
      expect(ours.checks.get(key)!.instance.command).toEqual(words);
    }
  });

  it("a hard site has the same hosts, services, intervals, dependencies and contacts", async () => {
    const root = hardSite();
    const mainFile = privateMainFile(readFileSync(join(root, "nagios.cfg"), "utf8"), root);
    const { theirs, ours } = await expectSameObjects(mainFile, ["localhost/Last run"]);

    const theirLinks = [...theirs.all("servicedependency"), ...theirs.all("hostdependency")].map(
      (link) =>
        `${keyOf(link.dependent_host_name!, link.dependent_service_description)} ${keyOf(link.host_name!, link.service_description)}`,
    );
    const ourLinks = [...ours.checks].flatMap(([key, check]) =>
      rulesOf(check).dependencies.map(({ name, service }) => `${key} ${service ?? key.split("/")[0]}/${name}`),
    );
    expect(new Set(ourLinks)).toEqual(new Set([...theirLinks, "db1/Replication db1/MySQL"]));

    const escalated = theirs.all("serviceescalation").map((each) => keyOf(each.host_name!, each.service_description));
    for (const [key, check] of ours.checks) {
      const { contacts, contact_groups, notifications_enabled } = theirs.checks.get(key)!;
      const groups = theirs
        .all("contactgroup")
        .filter((each) => listOf(contact_groups).includes(each.contactgroup_name!));
      const people = [...listOf(contacts), ...groups.flatMap(({ members }) => listOf(members))];
      const expected = notifications_enabled === "0" ? [] : [...people, ...(escalated.includes(key) ? ["cyd"] : [])];
      const told = rulesOf(check).reactions!.map((name) => name.split("-")[0]);
      expect([key, new Set(told)]).toEqual([key, new Set(expected)]);
    }
  });

  it("its plugins are called with the same words", async () => {
    const root = hardSite();
    const { out, checks } = await imported(join(root, "nagios.cfg"));
    const active = [...checks].flatMap(([key, check]) => (isPassive(check) ? [] : key));
    const hosts = ["router1", "router2", "old printer", "web1", "web2", "web3", "db1", "localhost"];
    const theirs = await callsByNagios(root, hosts, active);
    const { stdout } = await runCommand(["check", "nagios", "--json"], { cwd: out });
    const ours = (JSON.parse(stdout) as { message: string; serviceChecks: { tags: string[] }[] }[]).map((run) => {
      const [host, name] = ["host", "instance"].map((key) => tagValues(run.serviceChecks[0]!.tags, key)[0]);
      return [`${host}/${name}`, wordsOf(run.message)] as const;
    });
    expect(new Map(ours)).toEqual(theirs);
  });

  it("its periods hold at the same times", async () => {
    const root = hardSite();
    const periods = readNamedPeriods((await imported(join(root, "nagios.cfg"))).settings.periods);
    // A morning and an afternoon of each day of a year.
    const times = Array.from({ length: 730 }, (_, n) => Date.UTC(2030, 0, 1 + (n >> 1), n % 2 ? 14 : 8, 30));
    const services = [...periods.keys()].map((name, index) => {
      const macros = times.map((ms) => `$ISVALIDTIME:${name}:${ms / 1000}$`).join("");
      return `define command {\n command_name when${index}\n command_line $USER1$/record ${macros}\n}
        define service {\n use generic\n host_name clock\n service_description ${name}\n check_command when${index}\n}\n`;
    });
    appendFileSync(join(root, "commands.cfg"), `define host {\n use base\n host_name clock\n}\n${services.join("")}`);
    const calls = await callsByNagios(
      root,
      ["clock"],
      [...periods.keys()].map((name) => `clock/${name}`),
    );
    for (const [name, rules] of periods) {
      const [theirs, ours] = [calls.get(`clock/${name}`)![1]!, readPeriod(rules)];
      const differing = times.filter((ms, index) => ours(ms) !== (theirs[index] === "1"));
      expect([name, differing.map((ms) => new Date(ms).toISOString())]).toEqual([name, []]);
    }
  });
});
