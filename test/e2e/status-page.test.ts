import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it } from "vitest";
import { startReceiver } from "../alerting/receiver.js";
import { tempFolder } from "../support/folders.js";
import { killAll, startAgent, startRunner } from "../support/muster.js";
import { findPeer } from "../support/peers.js";
import { phone, useStatusPage } from "../support/status-page.js";
import { startTarget } from "../support/target.js";

afterEach(killAll);

const hostile = `<img src=x onerror="document.title='owned'"></script><b>${"w".repeat(150)}`;
const file = (instances: object[]) => JSON.stringify({ cluster_check: true, instances });

/** `cart` of the team `shop` fails, and `ledger` of the team `bank` does not. */
async function startFleet(files: Record<string, string> = {}, args = ["--runners", "1"]) {
  const [broken, sound, receiver] = [await startTarget(), await startTarget(), await startReceiver()];
  broken.status = 503;
  const checks = (timeout = 5) =>
    file([
      {
        name: "cart",
        url: `${broken.url}/basket`,
        tags: ["team:shop"],
        password: "hunter2",
        timeout,
        min_collection_interval: 1,
      },
      { name: "ledger", url: sound.url, tags: ["team:bank", "tier:gold"], min_collection_interval: 1 },
    ]);
  const root = tempFolder({ "conf.d/http_check.yaml": checks(), ...files });
  const env = { MUSTER_REACTIONS: JSON.stringify([{ name: "pager", type: "webhook", url: receiver.url }]) };
  const agent = await startAgent(join(root, "state"), args, { cwd: root, env });
  const edit = (timeout: number) => writeFileSync(join(root, "conf.d/http_check.yaml"), checks(timeout));
  return { agent, broken, receiver, edit };
}

describe.skipIf(!findPeer("chromium"))("the status page, in Chromium", () => {
  const openPage = useStatusPage();

  it("puts failures first, finds checks, and gives each search and check an address that lasts", async () => {
    const { agent, edit } = await startFleet();
    const { page, shown, row, signIn, open, press } = await openPage(`${agent.url}/#/checks?q=team%3Dshop`);
    await signIn(agent.adminToken);
    await shown("h1").toBe("1 check is failing");
    await shown(".row-link").toBe("cart");
    await row("cart").toMatch(/503.*Critical for \d+ (s|min)/);

    const { id } = (await agent.get("/muster/v1/placements?search=ledger")).placements[0];
    const searches = {
      "": "cart ledger",
      [id]: "ledger",
      "/BASKET": "cart",
      "tier:gold": "ledger",
      '"got 503"': "cart",
      "team in (bank, x) ledg": "ledger",
    };
    for (const [text, found] of Object.entries(searches)) {
      await page.getByLabel("Search checks").fill(text);
      await expect.poll(() => new URLSearchParams(page.url().split("?")[1]).get("q") ?? "").toBe(text);
      await shown(".row-link").toBe(found);
    }
    await page.reload();
    await shown(".row-link").toBe("ledger");
    expect(await page.getByLabel("Search checks").inputValue()).toBe("team in (bank, x) ledg");
    await page.getByLabel("Search checks").fill("team in (a b)");
    await shown(".notice").toContain("Put commas between its values");
    await open("Checks");
    await shown(".card h2").toBe("Team shop Team bank");
    expect((await page.locator(".row").first().boundingBox())?.y).toBeLessThan(260);

    await open("cart");
    await shown("main").toMatch(
      /Critical for \d+ (s|min) since [\s\S]*Median[\s\S]*Uptime, day 0%[\s\S]*Told pager[\s\S]*pager told/,
    );
    await shown("main").toMatch(
      /password: ["']?\*{8}.*How it was found The config for http_check.*Runner local-1.*Placed on local-1/,
    );
    expect(await page.content()).not.toContain("hunter2");
    edit(7);
    await shown("pre").toContain("timeout: 7");
    // A large fleet's leader explains a check only on request.
    const summary = await agent.get("/muster/v1/status");
    await page.route("**/v1/status", (route) => route.fulfill({ json: { ...summary, checks: 100_000 } }));
    await page.reload();
    await shown("main").toMatch(/How it was found Explain.*pager told/);
    await press("Explain");
    await shown("main").toContain("The config for http_check");
    await page.goto(`${agent.url}/#/checks/0%`);
    await shown(".notice").toContain("No check has this address");
  });

  it("leads from a notice to its incident, and acknowledges, silences, runs and undoes", async () => {
    const { agent, broken, receiver } = await startFleet();
    await expect.poll(() => receiver.bodies.length).toBe(1);
    const { page, shown, row, signIn, open, press } = await openPage(
      `${agent.url}/#/incidents/${receiver.bodies[0]?.problem_id}`,
    );
    await signIn(agent.adminToken);
    await shown(".events").toMatch(/Critical on local-1.*503.*Told pager of the problem/);
    await press("Acknowledge");
    await page.getByLabel("Reason").fill("rolling back");
    await page.getByLabel("Your name").fill("ada");
    await page.keyboard.press("Enter");
    await shown(".events").toContain("Acknowledged by ada rolling back");
    await open("Checks");
    await row("cart").toMatch(/Acknowledged by ada at \d\d:\d\d, until its state changes: rolling back/);
    await press("Undo");
    await row("cart").not.toContain("Acknowledged");
    await open("Incidents");
    await row("cart").toMatch(/Told pager Critical for/);
    await open("Checks");

    await agent.cli("alerts", "downtime", "cart", "2h", "--author", "bob", "--comment", "new disk");
    await row("cart").toMatch(/Downtime by bob until .*\d\d:\d\d: new disk/);
    await open("cart");
    await press("End downtime");
    await shown(".silence").toBe("");
    await press("Undo");
    await shown(".silence").toContain("Downtime by bob");
    await press("Downtime");
    await page.getByLabel("Duration").fill("soon");
    await press("Schedule");
    await shown("dialog .fault").toContain("duration");
    await page.getByLabel("Duration").fill("30m");
    await page.getByLabel("Start").fill("2099-01-02T03:04");
    await press("Schedule");
    await shown(".silence").toContain("Downtime by ada from 2 Jan 2099, 03:04 until 2 Jan 2099, 03:34");
    await press("Undo");
    await shown(".silence").toMatch(/^Downtime by bob(?!.*2099)/);
    await press("Run now");
    await shown(".toast").toBe("Asked local-1 to run cart now.");

    await open("Downtimes");
    await press("Schedule downtime");
    await page.getByLabel("Selector", { exact: true }).fill("team=bank");
    await shown("dialog").toContain("It picks 1 check now.");
    await press("Schedule");
    await row("team=bank").toContain("by ada");
    await row("ledger").toContain("Downtime by ada");
    await press("End downtime");
    await row("ledger").toBe("");

    broken.status = 200;
    await open("Incidents");
    await row("cart").toMatch(/Told pager.*Ended after \d+ (s|min)/);
  });

  it("plots a threshold's metric and marks its breaches, and signs out a token that has stopped working", async () => {
    const limit = [{ metric: "network.http.can_connect", warning: "2:" }];
    const instance = {
      name: "slow",
      url: (await startTarget()).url,
      metric_thresholds: limit,
      min_collection_interval: 1,
    };
    const { agent } = await startFleet({ "conf.d/http_check.d/slow.yaml": file([instance]) });
    const { page, shown, signIn, open } = await openPage(agent.url);
    await page.getByLabel("Stay signed in").check();
    await signIn(agent.adminToken);
    await open("slow");
    await shown(".card:has(.plot) header").toMatch(/^network.http.can_connect Median 1 /);
    expect(await page.locator(".dot.warning").count()).toBeGreaterThan(1);

    await page.evaluate("localStorage.setItem('muster-token', 'expired')");
    await shown(".fault").toBe("Your token is no longer accepted. Sign in again.");
    await signIn(agent.adminToken);
    await shown("h1").toBe("slow");
  });

  it("offers a read-only token nothing to press, and keeps failures failing when their runner stops", async () => {
    const { agent } = await startFleet({ "hosts.d/web.yaml": "name: web1\nalias: The web server\ngroups: [web]" }, []);
    const runner = await startRunner(agent.stateDir, "only");
    const { page, shown, row, signIn, open } = await openPage(agent.url);
    await signIn(readFileSync(join(agent.stateDir, "read_only_token"), "utf8"));
    await row("cart").toContain("Critical");
    await shown("main .button").toBe("");
    await shown("nav").not.toContain("Try");
    await open("cart");
    await shown("main").toContain("Runner only");
    await shown("main .button").toBe("");
    await open("Hosts");
    await row("web1").toMatch(/The web server web No host check/);
    await page.getByLabel("Search hosts").fill("hostgroup!=web");
    await shown(".empty").toBe("Nothing matches");
    await open("Runners");
    await row("only").toContain("2 checks");
    await open("only");
    await shown(".filters").toContain("On only");

    await page.goto(`${agent.url}/#/`);
    await runner.stop();
    await row("cart").toMatch(/waiting.*503.*No runner.*Critical for/);
    await shown("h1").toBe("1 check is failing");
  });

  it("works by keyboard and on a phone, shows hostile names as text, and says when it is out of date", async () => {
    const { agent } = await startFleet({
      "conf.d/tcp_check.yaml": file([
        { name: hostile, host: "127.0.0.1", port: 1, max_check_attempts: 1, [hostile]: 1, tags: [`team:${hostile}`] },
      ]),
      "conf.d/postgres.yaml": file(Array.from({ length: 120 }, (_, index) => ({ name: `db-${index}` }))),
    });
    const { page, shown, row, signIn, open, press, focused, refresh } = await openPage(agent.url, phone);
    const { keyboard } = page;
    await signIn(agent.runnerToken);
    await shown(".fault").toContain("That token is not accepted.");
    await signIn(agent.adminToken);
    await shown("h1").toBe("2 checks are failing");
    await focused().toMatch(/^MAIN/);
    expect((await page.locator(".row").first().boundingBox())?.y).toBeLessThan(600);

    for (const key of ["j", "j", "j", "k"]) await keyboard.press(key);
    await focused().toBe("A cart");
    for (const key of ["Tab", "Enter"]) await keyboard.press(key);
    await focused().toMatch(/^INPUT/);
    await keyboard.press("Enter");
    await row("cart").toContain("Acknowledged");
    await focused().not.toMatch(/^BODY/);
    await page.getByRole("button", { name: "Next" }).focus();
    for (const range of ["51 to 100", "101 to 123", "101 to 123"]) {
      await keyboard.press("Enter");
      await shown(".pager p").toBe(`${range} of 123`);
      await focused().toBe("BUTTON Next");
    }
    await keyboard.press("/");
    await keyboard.type("ONERROR tcp");
    await shown(".row-link").toBe(hostile);

    // Text that is being copied stays selected through a refresh.
    await page.evaluate("getSelection().selectAllChildren(document.querySelector('.row-link'))");
    await Promise.all([page.waitForResponse(/placements/), refresh()]);
    expect(await page.evaluate("String(getSelection())")).toBe(hostile);

    const tooSmall = `[...document.querySelectorAll("button, select, input, nav a, summary")]
      .filter((each) => each.checkVisibility() && Math.min(each.offsetWidth, each.offsetHeight) < 44).map((each) => each.outerHTML)`;
    for (const [link, text] of [
      ["<img", "Config"],
      ["Problems", "<img src=x"],
      ["Incidents", "<img src=x"],
      ["Try a check", "Run once"],
      ["Checks", "<img src=x"],
    ] as const) {
      await page.locator(link === "<img" ? ".row-link" : `nav a:has-text("${link}")`).click();
      await shown("main").toContain(text);
      expect(await page.evaluate(`[document.documentElement.scrollWidth, ${tooSmall}]`)).toEqual([380, []]);
      expect(await page.locator("img, b").count()).toBe(0);
    }

    const summary = await agent.get("/muster/v1/status");
    await page.route("**/v1/status", (route) => route.fulfill({ json: { ...summary, phase: "follower" } }));
    await refresh();
    await shown(".banner").toContain("No leader is dispatching");
    // Nothing that a proxy answers signs the user out.
    for (const status of [403, 200]) {
      await page.route("**/v1/status", (route) => route.fulfill({ status, contentType: "text/html", body: "<html>" }));
      await refresh();
      await shown(".banner").toContain(`A proxy answered ${status}`);
    }
    await page.unrouteAll();
    await refresh();
    await shown(".banner").toBe("");
    agent.child.kill("SIGSTOP");
    await refresh();
    await shown(".banner").toMatch(
      /out of date. The last update was at \d\d:\d\d:\d\d. The cluster agent is not answering/,
    );
    agent.child.kill("SIGCONT");

    await open("Try a check");
    await page.getByLabel("name", { exact: true }).fill("hunter2");
    await press("Sign out");
    await page.context().setOffline(true);
    await signIn("wrong");
    await shown(".fault").toBe("The cluster agent does not answer.");
    const left = "document.querySelector('#page').textContent + JSON.stringify([localStorage, sessionStorage])";
    expect(await page.evaluate(left)).not.toMatch(new RegExp(`hunter2|onerror|${agent.adminToken}`));
  });

  it("tries a check from typed text, marks an old result, and keeps what was typed", async () => {
    const receiver = await startReceiver();
    const agent = await startAgent(tempFolder(), ["--runners", "1"]);
    await expect.poll(() => agent.get("/muster/v1/status")).toMatchObject({ phase: "leading", runners: 1 });
    const { page, shown, signIn, focused } = await openPage(`${agent.url}/#/try`, { colorScheme: "dark" });
    const field = (name: string) => page.getByLabel(name, { exact: true });
    await signIn(agent.adminToken);
    await page.getByText("More options").click();
    const typed = {
      name: "it",
      url: receiver.url,
      method: "post",
      headers: "X-Env: prod",
      data: '{"n": 12345678901234567890}',
    };
    for (const [name, text] of Object.entries(typed)) await field(name).fill(text);

    await page.getByRole("button", { name: "Run once" }).press("Enter");
    await shown("[aria-label=Result]").toMatch(
      /^OK on local-1.*can_connect.*cluster_check: true.*12345678901234567890.*service.checks/,
    );
    expect(receiver.requests[0]?.headers["x-env"]).toBe("prod");
    await focused().toBe("BUTTON Run once");

    await field("name").fill("other");
    await shown(".notice").toBe("The form has changed since this run of http_check. Run it again.");
    await field("name").fill("it");
    await shown(".notice").toBe("");
    await page.getByRole("combobox", { name: "Check" }).first().selectOption("tcp_check");
    await shown(".notice").toContain("this run of http_check");
    expect(await field("name").inputValue()).toBe("it");
    await page.getByRole("combobox", { name: "Check" }).first().selectOption("http_check");
    expect(await field("url").inputValue()).toBe(receiver.url);

    const background = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
    expect(await background()).toBe("rgb(14, 17, 23)");
    await page.getByRole("button", { name: "Switch between light and dark" }).click();
    await page.reload();
    expect(await background()).toBe("rgb(246, 247, 249)");
  });
});
