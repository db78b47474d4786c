import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { launchBrowser } from "../support/browser.js";
import { tempFolder } from "../support/folders.js";
import { killAll, startAgent } from "../support/muster.js";
import { findPeer } from "../support/peers.js";

afterEach(killAll);

const hostile = `<img src=x onerror="document.title='owned'"></script><b>${"w".repeat(150)}`;

describe.skipIf(!findPeer("chromium"))("the status page, in Chromium", () => {
  it("signs in, shows hostile names as text, searches, pages and tries a check", { timeout: 120_000 }, async () => {
    const file = (instances: object[]) =>
      JSON.stringify({ cluster_check: true, ad_identifiers: ["_cluster_agent"], instances });
    const own = { host: "%%host%%", port: "%%port%%" };
    const root = tempFolder({
      "conf.d/tcp_check.yaml": file([{ name: hostile, ...own, [hostile]: 1 }]),
      "conf.d/postgres.yaml": file(Array.from({ length: 120 }, (_, index) => ({ name: `db-${index}` }))),
    });
    const agent = await startAgent(join(root, "state"), ["--confd", join(root, "conf.d"), "--runners", "2"]);
    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const page = await browser.newPage({ ignoreHTTPSErrors: true, viewport: { width: 380, height: 800 } });
    const faults: string[] = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
    page.on("request", (request) => request.url().startsWith(agent.url) || faults.push(request.url()));
    const text = (selector: string) => () => page.locator(selector).innerText();
    const signIn = async (token: string) => {
      await page.getByLabel("Admin token").fill(token);
      await page.keyboard.press("Enter");
    };

    expect((await page.goto(agent.url))?.status()).toBe(401);
    await signIn("  ");
    expect(await page.locator("#token:invalid").count()).toBe(1);
    await signIn(agent.runnerToken);
    await expect.poll(text("#banner")).toBe("That is not the admin token.");
    await signIn(agent.adminToken);
    await expect.poll(text("#range")).toBe("1 to 50 of 121");
    await page.getByRole("button", { name: "Next" }).click();
    await expect.poll(text("#range")).toBe("51 to 100 of 121");
    await expect.poll(() => page.locator("#runners .bar").count()).toBe(2);

    await page.getByLabel("Search checks").fill("ONERROR tcp");
    await expect.poll(text("#checks")).toMatch(/OK/i);
    expect(await text("#checks")()).toContain(hostile);
    expect(await text("#problems")()).toContain("<img src=x");
    expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(380);

    // The row's age changes at a refresh, and text that is being copied stays selected.
    await page.evaluate("getSelection().selectAllChildren(document.querySelector('#checks strong'))");
    const row = await text("#checks")();
    await expect.poll(text("#checks")).not.toBe(row);
    expect(await page.evaluate("String(getSelection())")).toBe(hostile);

    await page.locator("#try-check").selectOption("tcp_check");
    await page.locator("#try-runner").selectOption("local-2");
    for (const [option, value] of Object.entries({ name: hostile, host: "127.0.0.1", port: new URL(agent.url).port })) {
      await page.locator(`[data-option=${option}]`).fill(value);
    }
    await page.getByRole("button", { name: "Run once" }).click();
    await expect
      .poll(text("#try-result"))
      .toMatch(/OK on local-2[\s\S]*network.tcp.can_connect 1[\s\S]*cluster_check: true[\s\S]*service.checks/i);
    expect([await page.title(), await page.locator("img, b").count(), faults]).toEqual(["Muster", 0, []]);

    await page.locator("#try-check").selectOption("http_check");
    await page.locator("#try-more summary").click();
    for (const [option, value] of Object.entries({
      name: "a",
      url: agent.url,
      password: "hunter2",
    })) {
      await page.locator(`[data-option=${option}]`).fill(value);
    }
    await page.getByRole("button", { name: "Run once" }).click();
    await expect.poll(text("#try-result")).toContain("hunter2");
    await page.getByRole("button", { name: "Sign out" }).click();
    await page.context().setOffline(true);
    await signIn("wrong");
    await expect.poll(text("#banner")).toBe("Cannot sign in: The cluster agent does not answer.");
    expect([await page.locator("#sign-in").isVisible(), await page.locator("main").isVisible()]).toEqual([true, false]);
    const left =
      "document.querySelector('main').textContent + [...document.querySelectorAll('input')].map((i) => i.value)";
    expect(await page.evaluate(left)).not.toMatch(/hunter2|onerror|local-2/i);
    await page.context().setOffline(false);
    await signIn(agent.adminToken);
    await expect.poll(text("#range")).toBe("1 to 50 of 121");
    await page.getByRole("button", { name: "Next" }).click();
    await expect.poll(text("#range")).toBe("51 to 100 of 121");

    const summary = await agent.get("/muster/v1/status");
    await page.route("**/v1/status", (route) => route.fulfill({ json: { ...summary, phase: "follower" } }));
    await expect.poll(text("#banner")).toContain("No leader is dispatching");
    // Nothing that a proxy answers signs the user out.
    for (const status of [502, 403, 401, 200]) {
      await page.route("**/v1/status", (route) => route.fulfill({ status, contentType: "text/html", body: "<html>" }));
      await expect.poll(text("#banner")).toContain(`out of date: A proxy answered ${status}`);
    }
    await page.route("**/v1/status", (route) => route.fulfill({ status: 403, contentType: "text/plain", body: "no" }));
    await expect.poll(text("#banner")).toBe("What you see may be out of date: no");
    await page.unrouteAll();
    await expect.poll(() => page.locator("#banner").isHidden()).toBe(true);

    await agent.stop();
    await expect.poll(text("#banner")).toContain("out of date: The cluster agent does not answer.");
    await page.locator("#try-run").scrollIntoViewIfNeeded();
    expect((await page.locator("#banner").boundingBox())?.y).toBeGreaterThanOrEqual(0);
  });
});
