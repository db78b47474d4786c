import { execFileSync } from "node:child_process";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { readReactions } from "../../src/alerting/reactions/spec.js";
import { fillMacros } from "../../src/alerting/state-macros.js";
import { substituter } from "../../src/autodiscovery/substitute.js";
import { buildConfig } from "../../src/integration/config.js";
import { expandForHost } from "../../src/listeners/hosts/expand.js";
import { parseHost } from "../../src/listeners/hosts/host.js";
import { splitWords, textOf } from "../../src/migration/nagios/command-line.js";
import { forHostCheck } from "../../src/migration/nagios/macros.js";
import { tempFolder } from "../support/folders.js";
import { runCommand } from "../support/muster.js";
import { filesIn, hardSite, imported } from "./nagios-site.js";

const define = (type: string, fields: Record<string, string | number>) =>
  `define ${type} {\n${Object.entries(fields)
    .map(([key, value]) => `  ${key} ${value}\n`)
    .join("")}}\n`;
const host = (host_name: string, more = {}) => define("host", { host_name, ...more });
const service = (service_description: string, more = {}) =>
  define("service", { host_name: "a", service_description, check_command: "run", ...more });
const command = (command_name: string, command_line: string) => define("command", { command_name, command_line });
const run = command("run", "/usr/lib/nagios/plugins/check_dummy $ARG1$");

function site(objects: string[], main = "") {
  return join(tempFolder({ "nagios.cfg": `cfg_file=a.cfg\n${main}`, "a.cfg": objects.join("") }), "nagios.cfg");
}

describe("muster import nagios", () => {
  it("writes files that have no error, keep templates, and hold each secret once", async () => {
    const { out, read, problems, settings, report, stdout } = await imported(join(hardSite(), "nagios.cfg"));
    expect(problems.filter(({ severity }) => severity === "error")).toEqual([]);
    expect(read("conf.d/nagios.d/group-web.yaml")).toMatch(
      /^ad_identifiers: \[hostgroup:\/\/web]\n\nx-urgent: &urgent\n.*name: Certificate\n +<<: \*urgent\n.*\$HOSTADDRESS\$/s,
    );
    expect(read("conf.d/nagios.d/web.yaml")).toMatch(/^ad_identifiers: \[web].*host_check: true/s);
    expect(read("hosts.d/servers.yaml")).toMatch(/name: web1\n.*parents: \[router1, router2]\n +templates: \[web,/s);

    expect(filesIn(out).filter((name) => /s3cr|sesame/.test(read(name)))).toEqual(["secrets/USER3", "secrets/USER4_2"]);
    expect([stdout.includes("s3cr"), statSync(join(out, "secrets/USER3")).mode & 0o777]).toEqual([false, 0o600]);
    expect(settings.event_handlers.restart!.slice(1, 3)).toEqual(["httpd", "$SERVICESTATE$"]);
    expect(settings.reactions).toEqual(
      expect.arrayContaining([
        expect.objectContaining({ name: "bob", type: "email", notification_period: "after hours" }),
        expect.objectContaining({ type: "command", macros: "true", command: expect.arrayContaining(["+15550100"]) }),
        expect.objectContaining({ name: "cyd-after-30m", escalate_after: "30m" }),
      ]),
    );
    expect(settings["nagios.plugin_dirs"].filter((folder) => !folder.includes("/plugins"))).toEqual([]);
    expect(read("plugins/run-piped.sh")).toMatch(/record -H "\$\{1}" "\$\{2}" 2>&1 \| cat\n$/);
    const macros = (text: string, pattern: RegExp) => new Set(Array.from(text.matchAll(pattern), ([, name]) => name));
    const validated = await runCommand(["validate"], { cwd: out });
    expect(macros(validated.stdout, /(\S+) would reach/g)).toEqual(macros(report, /passes (\S+) to its plugin/g));
    expect(report).toMatch(/1 LEFT OUT.*needs \$LASTSERVICECHECK\$.*"old printer" is now.*"piped" needs a shell/);
  });

  it("gives a host that joins a group later that group's checks", async () => {
    const { out } = await imported(join(hardSite(), "nagios.cfg"));
    writeFileSync(join(out, "hosts.d/new.yaml"), "name: web4\ngroups: [web]\n");
    const { stdout } = await runCommand(["validate"], { cwd: out });
    const names = Array.from(stdout.matchAll(/^nagios +(\w+) .*host:\/\/web4$/gm), ([, name]) => name);
    expect(names.sort()).toEqual(["Certificate", "HTTP", "Names", "Sessions"]);
  });

  it("overwrites nothing, and may be run again", async () => {
    const [main, out] = [site([host("a"), run, service("s")]), tempFolder({ "muster.yaml": "# mine" })];
    const refused = await runCommand(["import", "nagios", main, "--out", out]);
    expect([refused.code, refused.stderr]).toEqual([
      1,
      expect.stringMatching(/muster.yaml exists, with other content/),
    ]);
    expect([filesIn(out), readFileSync(join(out, "muster.yaml"), "utf8")]).toEqual([["muster.yaml"], "# mine"]);
    expect((await runCommand(["import", "nagios", main, "--out", (await imported(main)).out])).code).toBe(0);
  });

  it("reads a copy of another machine's files, and regular expressions if they are on", async () => {
    const root = tempFolder({
      "etc/nagios.cfg": "cfg_dir=/etc/objects\nuse_regexp_matching=1\ninterval_length=1",
      "etc/objects/deep/a.cfg": ["web1", "web2", "db1"].map((name) => host(name)).join("") + run,
      "etc/objects/b.cfg": service("s", { host_name: "^web[[:digit:]]+", check_interval: 20 }),
      "etc/objects/b.cfg.bak": "not read",
    });
    const { checks } = await imported(join(root, "etc/nagios.cfg"), "--root", root);
    expect(Array.from(checks, ([key, { instance }]) => `${key} ${instance.min_collection_interval}`).sort()).toEqual([
      "web1/s 20",
      "web2/s 20",
    ]);
  });

  const contact = (more = {}) =>
    define("contact", { contact_name: "ada", service_notification_commands: "tell", ...more });
  it("makes a script of a line that is no plugin's, whose shell never reads a value as code", async () => {
    const line = `/bin/echo "$$(echo '$HOSTADDRESS$')" $USER3$ $_HOSTFLAGS$ $ARG1$`;
    const objects = [host("a", { _FLAGS: "-x 'y  z'" }), command("run", line), command("sudo", "/usr/bin/sudo id")];
    const main = site(
      [...objects, service("s", { check_command: "run!'b c'" }), service("t", { check_command: "sudo" })],
      "resource_file=r",
    );
    writeFileSync(join(main, "../r"), "$USER3$=/hooks/abc123\n");
    const { out, settings, checks, read } = await imported(main);
    expect(settings["nagios.plugin_dirs"]).toEqual(["/usr/lib/nagios/plugins", join(out, "plugins")]);
    expect(filesIn(out).filter((name) => read(name).includes("abc123"))).toEqual(["secrets/USER3"]);
    const [script, address, , ...flags] = checks.get("a/s")!.instance.command as string[];
    const printed = execFileSync(join(out, "plugins", script!), [`${address}'; id`, "$(id)", ...flags]);
    expect(String(printed)).toBe("a'; id $(id) -x y  z b c\n");
  });

  const person = (contact_name: string, service_notification_commands = "mail") =>
    define("contact", { contact_name, email: contact_name, service_notification_commands });
  const mail = command("mail", "echo down | mail -s '$HOSTNAME$' $CONTACTEMAIL$");
  const step = (contacts: string, first_notification: number, last_notification: number, more = {}) =>
    define("serviceescalation", {
      host_name: "a",
      service_description: "s",
      contacts,
      first_notification,
      last_notification,
      ...more,
    });
  it.each([
    [[step("bob", 3, 0)], ["ada-until-20m", "bob-after-20m"]],
    [[step("bob", 2, 3)], ["ada", "bob-after-10m-until-30m"]],
    [[step("bob", 1, 0)], ["bob"]],
    [[step("bob", 1, 2)], ["ada-after-20m", "bob-until-20m"]],
    [
      [step("ada,bob", 2, 3), step("bob", 4, 0)],
      ["ada-until-30m", "bob-after-10m"],
    ],
    [[step("bob", 1, 0, { escalation_options: "c" })], ["ada", "bob"]],
    [[step("bob", 1, 0, { escalation_period: "sundays" })], ["ada 00:00-24:00,except sundays", "bob sundays"]],
  ])("gives each contact of an escalation its turn: %#", async (steps, expected) => {
    const sundays = define("timeperiod", { timeperiod_name: "sundays", sunday: "00:00-24:00" });
    const watched = service("s", { contacts: "ada", notification_interval: 10 });
    const { settings } = await imported(
      site([host("a"), run, mail, sundays, person("ada"), person("bob"), watched, ...steps]),
    );
    const reactions = settings.reactions as { name: string; notification_period?: string }[];
    expect(reactions.map((each) => `${each.name} ${each.notification_period ?? ""}`.trim()).sort()).toEqual(expected);
  });

  it("gives up the ends of reminders rather than a contact, when reactions run out", async () => {
    const names = Array.from({ length: 60 }, (_, index) => `p${index}`);
    const services = ["s", "t"].map((name) => service(name, { contacts: "*" }));
    const { checks, report } = await imported(
      site([host("a"), run, mail, ...names.map((name) => person(name)), ...services, step("p0", 2, 0)]),
    );
    expect(checks.get("a/t")!.instance.reactions).toEqual(names.sort());
    expect(report).toContain("Its reminders go on");
  });

  it.each([
    "echo down | mail -S smtp=relay $CONTACTEMAIL$",
    "echo down | mail $CONTACTEMAIL$ noc@example.com",
    "/opt/sms $CONTACTPAGER$ && echo down | mail $CONTACTEMAIL$",
    "/usr/bin/sendemail -s relay -t $CONTACTEMAIL$",
  ])("keeps the command %s, which does more than mail the contact", async (line) => {
    const objects = [host("a"), run, command("mail", line), person("ada"), service("s", { contacts: "ada" })];
    expect((await imported(site(objects))).settings.reactions).toMatchObject([{ type: "command" }]);
  });

  it("gives a notification's shell the macros as parameters, in any quotes", async () => {
    const line = `printf %s/ $SERVICEOUTPUT$ "a \\" $SERVICEOUTPUT$" 'b $HOSTNAME$' $CONTACTNAME$ | cat`;
    const { settings } = await imported(
      site([host("a"), run, command("tell", line), contact(), service("s", { contacts: "ada" })]),
    );
    const macros = new Map([
      ["SERVICEOUTPUT", "(two) words; '\"$0"],
      ["HOSTNAME", "a *"],
    ]);
    const words = readReactions(settings.reactions)[0]!.options.command as string[];
    const [program, ...args] = words.map((word) => fillMacros(word, macros));
    const output = macros.get("SERVICEOUTPUT");
    expect(execFileSync(program!, args, { encoding: "utf8" })).toBe(`${output}/a " ${output}/b a */ada/`);
  });

  it.each([
    [[service("s", { use: "nope" })], 'template "nope" does not exist'],
    [[define("service", { name: "t", use: "t", register: 0 }), service("s", { use: "t" })], '"t" uses itself'],
    [[service("s", { host_name: "a,b" })], 'There is no host "b"'],
    [[service("s", { check_command: "nope" })], 'There is no command "nope"'],
    [[service("s", { check_period: "nope" })], 'There is no time period "nope"'],
    [[service("s", { check_freshness: 1 })], "takes no passive results"],
    [
      [define("timeperiod", { timeperiod_name: "t" }), define("servicedependency", { dependency_period: "t" })],
      "with a dependency_period is left out",
    ],
    [[service("s", { importance: 5 })], "directive importance has no counterpart"],
    [[service("s", { active_checks_enabled: 0, passive_checks_enabled: 0 })], "both its active and passive"],
    [[service("s", { active_checks_enabled: 0, check_freshness: 1 })], 'does not run "run"'],
    [[define("timeperiod", { timeperiod_name: "t", "smarch 3": "09:00-10:00" })], '"smarch 3 09:00-10:00" is left'],
    [[command("tell", "/bin/tell $SERVICELATENCY$"), contact(), service("s", { contacts: "ada" })], "gets nothing for"],
    [[command("tell", "mail $CONTACTEMAIL$"), contact(), service("s", { contacts: "ada" })], "not told by email"],
    [
      [
        service("s", { notification_interval: 0 }),
        define("serviceescalation", { host_name: "a", service_description: "*", first_notification: 2 }),
      ],
      "as it never starts",
    ],
  ])("lists what it cannot carry over: %#", async (objects, message) => {
    const { report, problems } = await imported(site([host("a"), run, service("fine"), ...objects]));
    expect(report.slice(report.indexOf("Not carried"), report.indexOf("Look these"))).toContain(message);
    expect(problems.filter(({ severity }) => severity === "error")).toEqual([]);
  });

  it.each([
    [["define host {\n host_name a\n"], "", "a.cfg:1: This host is never closed"],
    [["\ndefine hots {\n}"], "", 'a.cfg:2: Nagios has no object of the type "hots"'],
    [["host_name a"], "", "a.cfg:1: This line is outside any definition"],
    [[host("a")], "cfg_dir=/nonexistent/objects", "nagios.cfg:2: /nonexistent/objects: It does not exist.*--root"],
    [[host("a")], "define host {", "nagios.cfg:2: .*Name the main file"],
    [[], "", "leads to no objects"],
  ])("refuses %j %s", async (objects, main, message) => {
    const out = tempFolder();
    const { code, stderr } = await runCommand(["import", "nagios", site(objects, main), "--out", out]);
    expect([code, stderr, filesIn(out)]).toEqual([1, expect.stringMatching(message), []]);
  });

  it("is named by the warning for a .cfg file in conf.d", async () => {
    const cwd = tempFolder({ "conf.d/web.cfg": host("a"), "conf.d/nagios.d/db.cfg": host("b") });
    const { stdout } = await runCommand(["validate"], { cwd });
    expect(stdout.match(/warning: .*\.cfg\n.*muster import nagios/g)).toHaveLength(2);
  });
});

describe("a command line", () => {
  it.each([
    ["a -u /x?y=1 -r ^a.*b$ '$c|d' \"e;f\"", ["a", "-u", "/x?y=1", "-r", "^a.*b$", "$c|d", "e;f"]],
    ["a | b", "a pipe or a redirection"],
    ["a && b", "several commands"],
    ['a "$(b)"', "another command's output"],
    ["a $HOME", "a variable of the shell, or a macro that is not defined"],
    ["a /var/log/*.log", "a pattern of file names"],
    ["a 'b", "a quote that is never closed"],
  ])("%s gives %j", (text, expected) => {
    const split = splitWords([{ text }]);
    expect("words" in split ? split.words.map(textOf) : split.needsShell).toEqual(expected);
  });

  it("has any text reach the plugin as it was, also beside variables", () => {
    const web = parseHost({ name: "web", variables: { V: "%$" } });
    const plain = fc.string({ unit: fc.constantFrom("%", "$", "A", "V", "2", "0", ":1", "host", " ", "HOSTNAME") });
    const piece = fc.oneof(
      plain.map((text) => ({ text })),
      fc.constantFrom({ text: "%$", macro: "%V%" }, { text: "web", macro: "$HOSTNAME$" }),
    );
    const scope = { service: undefined, tenant: "", environment: {} };
    const arrives = fc.property(fc.array(piece), (word) => {
      const instance = { text: forHostCheck(word) };
      expect(substituter(buildConfig({ name: "nagios", instances: [instance] }), scope)(instance)).toEqual(instance);
      expect(expandForHost(web, new Map(), instance)).toEqual([{ text: textOf(word) }]);
    });
    fc.assert(arrives, { seed: 1, numRuns: 2000 });
  });
});
