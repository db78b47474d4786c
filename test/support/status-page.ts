import type { Browser, BrowserContextOptions } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { launchBrowser } from "./browser.js";

export const phone = { viewport: { width: 380, height: 800 }, hasTouch: true };

/** One browser for a suite. It returns the function that opens the status page, in a profile of its own. */
export function useStatusPage() {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => browser.close());

  return async (url: string, options: BrowserContextOptions = {}) => {
    const viewport = { width: 1280, height: 800 };
    const page = await browser.newPage({ ignoreHTTPSErrors: true, viewport, reducedMotion: "reduce", ...options });
    const faults: string[] = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
    page.on("request", (request) => request.url().startsWith(new URL(url).origin) || faults.push(request.url()));
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    expect((await page.goto(url))?.status()).toBe(401);

    /** Polls the text of whatever the selector finds, with its white space made plain. */
    const shown = (selector: string) =>
      expect.poll(async () => (await page.locator(selector).allInnerTexts()).join(" ").replace(/\s+/g, " "));
    return {
      page,
      shown,
      /** Polls the text of a check's, a host's or a runner's row. */
      row: (name: string) => shown(`.row:has(.row-title > :text-is("${name}"))`),
      focused: () =>
        expect.poll(() =>
          page.evaluate("(({ tagName, innerText }) => tagName + ' ' + innerText)(document.activeElement)"),
        ),
      /** Spares the wait for the page's next poll. */
      refresh: () => page.evaluate("document.dispatchEvent(new Event('visibilitychange'))"),
      press: (name: string, within = "body") => page.locator(within).getByRole("button", { name, exact: true }).click(),
      open: (name: string) => page.getByRole("link", { name }).first().click(),
      async signIn(token: string) {
        await page.getByLabel("Token", { exact: true }).fill(token);
        await page.keyboard.press("Enter");
      },
    };
  };
}
