import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import type { Mapping } from "../../src/integration/value.js";
import { parseHost } from "../../src/listeners/hosts/host.js";
import { tempFolder } from "../support/folders.js";
import { hook, World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

/** Each host has a host check that is named after it, and the `services` that it lists. */
async function site(hosts: Record<string, Mapping>, world = new World()) {
  for (const [name, { services = [], check = {}, ...fields }] of Object.entries(hosts)) {
    world.hosts.push(parseHost({ name, ...fields }));
    const own = check === null ? [] : [{ name, host_check: true, max_check_attempts: 1, ...(check as Mapping) }];
    world.configure([...own, ...(services as Mapping[])], { name: "nagios", serviceId: `host://${name}` });
  }
  await world.start();
  const states = () => Object.fromEntries(world.alerting.operations.hosts().map(({ name, state }) => [name, state]));
  return { world, states };
}

const http = { name: "http", max_check_attempts: 1 };

describe("a host", () => {
  it("pages once when it is down, with its address, and keeps its services quiet", async () => {
    const { world } = await site({ web: { address: "10.0.0.7", alias: "The shop", services: [http] } });
    await world.report("web", "0");
    await world.report("http", "2");
    expect(world.asked).toEqual(["web"]);
    await world.report("web", "2");
    await world.advance(120);
    expect(world.state("http")).toMatchObject({ state: "CRITICAL", notes: "its host is down", failedMaster: "web" });
    await world.report("web", "0");
    await world.advance(6);
    await world.report("http", "0");
    expect(world.posts.map(({ summary }) => summary)).toEqual([
      "The host web is DOWN",
      expect.stringMatching(/^The host web is UP again/),
    ]);
    expect(world.posts[0]).toMatchObject({ address: "10.0.0.7", alias: "The shop", host_check: true });
  });

  it("lets a service page that still fails once the host is back, also through a change of leader", async () => {
    const { world } = await site({ web: { address: "10.0.0.7", services: [http] } });
    await world.report("web", "2");
    await world.report("http", "22");
    await world.failOver();
    await world.report("http", "2");
    await world.report("web", "0");
    await world.report("http", "2");
    await world.report("web", "0");
    await world.advance(1);
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK", "problem http CRITICAL"]);
    expect(world.posts.map(({ address }) => address)).toEqual(["10.0.0.7", "10.0.0.7", "10.0.0.7"]);
  });

  it("has a daily check that failed during its outage run again soon after it is back", async () => {
    const { world } = await site({ web: { services: [{ ...http, min_collection_interval: 86_400 }] } });
    await world.report("web", "2");
    await world.report("http", "2");
    await world.advance(300);
    await world.failOver();
    expect(world.asked).toEqual([]);
    await world.report("web", "0");
    await world.advance(30);
    expect(world.asked).toEqual(["http"]);
    await world.report("http", "2");
    await world.report("web", "0");
    await world.advance(1);
    expect(world.told().at(-1)).toBe("problem http CRITICAL");
  });

  it("that dies between a service's first and last attempts pages alone", async () => {
    const { world } = await site({ web: { services: [{ name: "http" }] } });
    await world.report("http", "2");
    await world.report("web", "0");
    await world.report("http", "22");
    await world.report("web", "2");
    await world.advance(120);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("is down when a 1 is posted for it", async () => {
    const world = new World();
    world.configure([{ name: "Host", host_check: true }], { name: "passive", serviceId: "host://web" });
    await site({ web: { check: null } }, world);
    await world.call("POST", "passive/web/Host", { state: 1 });
    expect(world.told()).toEqual(["problem Host CRITICAL"]);
  });

  it("pages only for the first hosts that are down, in any order of results and through changes of leader", async () => {
    const check = { max_check_attempts: 2 };
    const hosts = { r1: { check }, r2: {}, sw: { parents: "r1, r2", check }, web: { parents: "sw", services: [http] } };
    const names = [...Object.keys(hosts), "http"];
    const round = fc.shuffledSubarray([...names, "new leader"], { minLength: names.length + 1 });
    const story = fc.asyncProperty(
      fc.boolean(),
      fc.array(round, { minLength: 5, maxLength: 5 }),
      async (up, rounds) => {
        const { world } = await site(hosts);
        for (const step of rounds.flat()) {
          await (step === "new leader" ? world.failOver() : world.report(step, step === "r2" && up ? "0" : "2"));
        }
        await world.stop();
        expect(world.told().sort()).toEqual(["problem r1 CRITICAL", `problem ${up ? "sw" : "r2"} CRITICAL`]);
      },
    );
    await fc.assert(story, { seed: 1, numRuns: process.env.THOROUGH ? 300 : 20 });
  });

  it("tells those who ask that it is unreachable, and everyone if it is still down once a parent is back", async () => {
    const reactions = [
      { ...hook, url: `${hook.url}/all` },
      { ...hook, url: `${hook.url}/down`, call_on: ["CRITICAL"] },
    ];
    const check = { notify_on: ["CRITICAL", "UNREACHABLE", "OK"] };
    const hosts = { r1: { check: { reactions: [] } }, web: { parents: "r1", check, services: [http] } };
    const { world } = await site(hosts, new World(reactions));
    for (const name of ["http", "web", "r1", "web"]) await world.report(name, "2");
    await world.failOver();
    await world.report("web", "2");
    await world.report("r1", "0");
    await world.advance(6);
    expect(world.posts).toMatchObject([{ summary: "The host web is UNREACHABLE", unreachable: true }]);
    await world.report("web", "2");
    expect(world.posts.slice(1).map(({ url, summary }) => `${url} ${summary}`)).toEqual([
      `${hook.url}/all The host web is DOWN`,
      `${hook.url}/down The host web is DOWN`,
    ]);
  });

  it("is up at WARNING, down at UNKNOWN, and listed whether or not it is checked", async () => {
    const { world, states } = await site({ a: {}, b: {}, c: {}, d: { check: null } });
    await world.report("a", "1");
    await world.report("b", "3");
    expect(Object.entries(states()).join(" ")).toBe("b,DOWN c,PENDING a,UP d,UNCHECKED");
    expect(world.told()).toEqual(["problem b CRITICAL"]);
  });

  it("is unreachable only when all its parents are down, and so are the hosts behind it", async () => {
    const slow = { max_check_attempts: 3 };
    const { world, states } = await site({
      r1: {},
      r2: {},
      sw: { parents: ["r1", "R2"], check: slow },
      web: { parents: "sw", services: [http] },
      vpn: { parents: "r1" },
    });
    await world.report("r1", "2");
    await world.report("r2", "2");
    await world.report("sw", "2222");
    await world.report("web", "2");
    await world.report("http", "2");
    await world.report("vpn", "0");
    await world.advance(120);
    expect(states()).toEqual({ r1: "DOWN", r2: "DOWN", sw: "UNREACHABLE", web: "UNREACHABLE", vpn: "UP" });
    expect(world.state("http")!.notes).toBe("its host is unreachable");
    expect(world.told()).toEqual(["problem r1 CRITICAL", "problem r2 CRITICAL"]);

    await world.report("r2", "0");
    await world.report("sw", "2");
    await world.report("web", "2");
    await world.report("sw", "22");
    await world.advance(120);
    expect(states()).toMatchObject({ sw: "DOWN", web: "UNREACHABLE" });
    expect(world.told()).toEqual(["recovery r2 OK", "problem sw CRITICAL"]);
  });

  it("that fails first has its parents checked, and pages as soon as one is up", async () => {
    const { world } = await site({ r1: {}, r2: {}, web: { parents: "r1, r2" } });
    await world.report("web", "2");
    expect([world.asked, world.told()]).toEqual([["r1", "r2"], []]);
    await world.report("r2", "0");
    await world.advance(1);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it.each([
    ["has no host check", { check: null }],
    ["has it as its own parent", { parents: "web" }],
  ])("is down if its parent %s", async (_name, parent) => {
    const { world, states } = await site({ router: parent, web: { parents: "router" } });
    if (world.check("router")) await world.report("router", "2");
    await world.report("web", "2");
    expect([states().web, world.told().at(-1)]).toEqual(["DOWN", "problem web CRITICAL"]);
  });

  it("draws a warning for a second host check, as does a host check of no host", async () => {
    const { world } = await site({ web: { services: [{ name: "ssh", host_check: true }] } });
    world.configure([{ name: "stray", host_check: true }]);
    expect(world.alerting.problems().map(({ message }) => message)).toEqual([
      expect.stringContaining('"stray" has host_check: true, but belongs to no host'),
      expect.stringContaining("web has two host checks"),
    ]);
  });
});

describe("a check", () => {
  it("that is volatile gives a notice for every hard failure, until it is acknowledged", async () => {
    const world = await World.with([{ name: "log", volatile: true, max_check_attempts: 2 }]);
    await world.report("log", "2222");
    expect(world.told()).toEqual(Array(3).fill("problem log CRITICAL"));
    expect(new Set(world.posts.map(({ id }) => id)).size).toBe(3);
    await world.advance(600);
    await world.call("POST", "alerts/acknowledgement", { check: "log" });
    await world.report("log", "220");
    expect(world.told()).toEqual(["recovery log OK"]);
  });

  it("reminds a reaction only until remind_until, and still tells it of the recovery", async () => {
    const instance = { name: "a", max_check_attempts: 1, notification_interval: "10m" };
    const world = await World.with([instance], [{ ...hook, remind_until: "20m" }]);
    await world.report("a", "2");
    await world.advance(3600);
    await world.report("a", "0");
    expect(world.told()).toEqual(["problem a CRITICAL", "reminder a CRITICAL", "recovery a OK"]);
  });

  it("with notify_on tells only of those causes, and of no recovery from others", async () => {
    const warnings = { type: "webhook", url: "http://127.0.0.1/warnings", call_on: ["WARNING", "OK"] };
    const instance = { name: "a", max_check_attempts: 1, notify_on: ["CRITICAL", "OK"] };
    const world = await World.with([instance], [warnings, { type: "webhook", url: "http://127.0.0.1/all" }]);
    await world.report("a", "1020");
    expect(world.told()).toEqual(["problem a CRITICAL", "recovery a OK"]);
  });
});

describe("programs with macros", () => {
  /** A program that adds its arguments to a file, as one line. */
  function recorder(...args: string[]) {
    const log = join(tempFolder(), "log");
    const command = ["/bin/sh", "-c", `IFS=/; echo "$$*" >>${log}`, "sh", ...args];
    return { command, lines: () => (existsSync(log) ? readFileSync(log, "utf8").trimEnd().split("\n") : []) };
  }

  it("as an event handler runs for each soft attempt, hard change and recovery, in order", async () => {
    const { command, lines } = recorder("$ARG1$", "$SERVICESTATE$", "$SERVICESTATETYPE$", "$SERVICEATTEMPT$");
    const world = new World([]);
    world.settings = { event_handlers: { restart: command } };
    const service = { name: "http", event_handler: ["restart", "$HOSTADDRESS$"], flap_detection_enabled: false };
    await site({ web: { address: "10.0.0.7", services: [service] } }, world);
    await world.report("http", "020222210");
    await world.report("web", "2");
    await world.report("http", "220");
    await world.report("web", "0");
    await world.report("http", "3");
    const calls = ["CRITICAL/SOFT/1", "OK/SOFT/2", "CRITICAL/SOFT/1", "CRITICAL/SOFT/2", "CRITICAL/HARD/3"];
    const all = [...calls, "WARNING/HARD/3", "OK/HARD/1", "UNKNOWN/SOFT/1"].map((call) => `10.0.0.7/${call}`);
    await expect.poll(lines).toEqual(all);
  });

  it("is not called again by a new leader, and hears of a recovery although the host was down meanwhile", async () => {
    const { command, lines } = recorder("$SERVICESTATE$", "$SERVICESTATETYPE$");
    const world = new World([]);
    world.settings = { event_handlers: { swap: command } };
    await site({ web: { services: [{ ...http, event_handler: "swap" }] } }, world);
    await world.advance(1);
    const result = world.deliver(world.check("http"), 2);
    await expect.poll(lines).toEqual(["CRITICAL/HARD"]);
    await world.crash();
    await world.start();
    world.deliver(world.check("http"), 2, result);
    await world.report("web", "2");
    await world.report("http", "20");
    await expect.poll(lines).toEqual(["CRITICAL/HARD", "OK/HARD"]);
  });

  it("gets a secret and a plugin's output, and takes neither for more than text", async () => {
    const { command, lines } = recorder("ENC[key]", "$HOSTSTATE$", "$HOSTOUTPUT$", "$NONE$");
    const world = new World([]);
    world.settings = { event_handlers: { wake: command } };
    await site({ web: { check: { event_handler: "wake" } } }, world);
    await world.report("web", "2", { message: "ENC[key] $HOSTNAME$ `id`; x\nmore" });
    await expect.poll(lines).toEqual(["s3cret/DOWN/ENC[key] HOSTNAME id: x/$NONE$"]);
  });

  it("never runs for a tenant, and a failure or a wrong name is a problem", async () => {
    const { command, lines } = recorder("$SERVICEDESC$");
    const world = new World([]);
    world.settings = { event_handlers: { note: command, broken: ["/bin/sh", "-c", "echo no luck; exit 3"] } };
    world.configure([{ name: "theirs", event_handler: "note" }], { tenant: "shop", source: "kube_services:shop/a" });
    world.configure(["note", "nots", "broken"].map((name) => ({ name, event_handler: name })));
    await world.start();
    for (const name of ["theirs", "nots", "broken", "note"]) await world.report(name, "2");
    const problems = () => world.alerting.problems().map(({ message }) => message);
    await expect.poll(() => problems().join()).toContain('"broken" failed for broken. /bin/sh exited with 3: no luck');
    expect(problems().join()).toMatch(/only an operator's may have an event_handler.*"nots".*Did you mean "note"/);
    await expect.poll(lines).toEqual(["note"]);
  });

  it("as a reaction gets them only if it asks", async () => {
    const words = ["$NOTIFICATIONTYPE$", "$HOSTALIAS$", "$SERVICEDESC$ is $SERVICESTATE$"];
    const [asking, plain] = [recorder(...words), recorder(...words)];
    const reactions = [
      { type: "command", command: asking.command, macros: true },
      { type: "command", command: plain.command.map((word) => word.replace("$$*", () => "$*")) },
    ];
    const { world } = await site({ web: { alias: "Shop", check: null, services: [http] } }, new World(reactions));
    await world.report("http", "2");
    const both = async () => world.advance(0).then(() => [asking.lines(), plain.lines()]);
    await expect.poll(both).toEqual([["PROBLEM/Shop/http is CRITICAL"], [words.join("/")]]);
  });
});
