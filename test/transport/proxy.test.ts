import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { createOutputs } from "../../src/agent/outputs.js";
import { shownSettings } from "../../src/agent/settings/shown.js";
import { alertmanagerSender } from "../../src/alerting/reactions/alertmanager.js";
import { eventOf } from "../../src/alerting/reactions/event.js";
import { readReactions } from "../../src/alerting/reactions/spec.js";
import { slackSender, webhookSender } from "../../src/alerting/reactions/webhook.js";
import { metricsUrl, otlpDestination } from "../../src/outputs/otlp/destination.js";
import { systemClock } from "../../src/runtime/clock.js";
import { startReceiver } from "../alerting/receiver.js";
import { checkOf, gauge, report } from "../outputs/support.js";
import { makeCertificate } from "../support/certificates.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";
import { freePort } from "../support/peers.js";
import { startTinyproxy, tinyproxy } from "./tinyproxy.js";

const site = await makeCertificate();
const { signal } = new AbortController();
const run = { check: checkOf(), report: report([gauge("depth", 1)]) };
const event = eventOf(
  "key",
  { name: "web", check: "http_check", identity: "id", source: "file:a", service: "", tags: [] },
  {
    serial: 1,
    type: "problem",
    status: 2,
    previous: 0,
    output: "",
    checkRemoved: false,
    atMs: 0,
    problem: { id: "p", sinceMs: 0 },
  },
);

function sendOtlp(url: string, proxy: string, ca?: string) {
  const destination = otlpDestination({
    target: async () => ({ url: metricsUrl(url), headers: {}, proxy, ca }),
    protocol: "http/json",
    compression: "none",
    temporality: "cumulative",
    timeoutMs: 30_000,
    mask: (text) => text,
  });
  onTestFinished(() => destination.close?.());
  return destination.prepare([run])(signal);
}

describe.skipIf(!tinyproxy).each([
  ["HTTP", undefined, "POST http://"],
  ["HTTPS", site, "CONNECT "],
])("a real proxy, on the way to an %s server,", (_scheme, tls, request) => {
  it("carries each kind of reaction and OTLP, and the server never sees its password", async () => {
    const [proxy, receiver] = [await startTinyproxy(), await startReceiver(tls)];
    const options = { url: receiver.url, proxy: proxy.url, ca_file: join(tempFolder({ ca: site.cert }), "ca") };
    for (const sender of [webhookSender, slackSender, alertmanagerSender(systemClock)]) {
      expect(await sender.send([event], options, signal)).toBe("done");
    }
    expect(await sendOtlp(receiver.url, proxy.url, site.cert)).toEqual({ kind: "sent" });
    expect(receiver.requests.map(({ url }) => url)).toEqual(["/", "/", "/api/v2/alerts", "/v1/metrics"]);
    expect(receiver.requests.filter(({ headers }) => "proxy-authorization" in headers)).toEqual([]);
    await expect.poll(proxy.log).toContain(request + new URL(receiver.url).host);
  });

  it("is named, without its password, when it refuses or is down", async () => {
    const [{ host }, receiver] = [await startTinyproxy(), await startReceiver(tls)];
    const down = `127.0.0.1:${await freePort()}`;
    for (const [proxy, cause] of [
      [`http://ada:wrong-word@${host}`, /\b40[17]\b/],
      [`http://${host}`, /\b407\b/],
      [`http://ada:wrong-word@${down}`, /ECONNREFUSED/],
    ] as const) {
      const failures = [
        await webhookSender.send([event], { url: receiver.url, proxy }, signal).catch(String),
        JSON.stringify(await sendOtlp(receiver.url, proxy)),
      ];
      for (const failure of failures) {
        expect(failure).toContain(`${receiver.url} through the proxy ${new URL(proxy).host}`);
        expect(failure).toMatch(cause);
        expect(failure).not.toContain("wrong-word");
      }
    }
    expect(receiver.requests).toEqual([]);
  });
});

it.skipIf(!tinyproxy)("verifies the server at the far end of a tunnel", async () => {
  const [proxy, { url }] = [await startTinyproxy(), await startReceiver(site)];
  await expect(webhookSender.send([event], { url, proxy: proxy.url }, signal)).rejects.toThrow("self-signed");
});

describe("a proxy in the settings", () => {
  const settingsWith = (proxy: string) => ({
    "outputs.otlp.endpoint": "http://127.0.0.1:4318",
    "outputs.otlp.proxy": proxy,
    reactions: [{ type: "webhook", url: "http://127.0.0.1/", proxy }],
  });

  it.each(["ada:hunter2@proxy:3128", "ftp://ada:hunter2@proxy", "http://ada:12/hunter2@proxy"])(
    "is refused, and not quoted, when it is %s",
    (proxy) => {
      const settings = settingsWith(proxy);
      const refusal = /^(?!.*hunter2).*proxy: Write it as http/;
      expect(() => readReactions(settings.reactions)).toThrow(refusal);
      expect(() => createOutputs(testContext({ ...settings, reactions: [] }))).toThrow(refusal);
    },
  );

  it("may be a secret's handle", () => {
    const settings = settingsWith("ENC[proxy]");
    expect(readReactions(settings.reactions)[0]?.options.proxy).toBe("ENC[proxy]");
    expect(() => createOutputs(testContext(settings))).not.toThrow();
  });

  it("is not shown", () => {
    const shown = JSON.stringify(shownSettings(testContext(settingsWith("http://ada:hunter2@proxy")).settings));
    expect(shown).toContain("outputs.otlp.proxy");
    expect(shown).not.toMatch(/ada|hunter2/);
  });
});
