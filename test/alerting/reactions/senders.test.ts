import { readFileSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { alertmanagerSender } from "../../../src/alerting/reactions/alertmanager.js";
import { commandSender } from "../../../src/alerting/reactions/command.js";
import { type AlertEvent, eventOf, type Sender } from "../../../src/alerting/reactions/event.js";
import { FinalError } from "../../../src/alerting/reactions/http.js";
import { moduleSender } from "../../../src/alerting/reactions/module.js";
import { slackSender, webhookSender } from "../../../src/alerting/reactions/webhook.js";
import type { Mapping } from "../../../src/integration/value.js";
import { systemClock } from "../../../src/runtime/clock.js";
import { hasAlertmanager, startAlertmanager } from "../../support/alertmanager.js";
import { makeCertificate } from "../../support/certificates.js";
import { tempFolder, writeFiles } from "../../support/folders.js";
import { startNginx } from "../../support/nginx.js";
import { findPeer } from "../../support/peers.js";
import { startReceiver } from "../receiver.js";

const awkward = '<!channel> & ``` $(touch x) `id` "; \n\0 é';
const tags = ["team:b", "team:a", "kube.app/name:x", "9lives:y", "bare", "alertname:mine", "__proto__:z"];
const subject = { name: "web <@U1>", check: "http_check", identity: "id", source: "file:a", service: "", tags };
const problem = { id: "p1", sinceMs: Date.now() - 60_000 };

function event(fields: Partial<Parameters<typeof eventOf>[2]> = {}): AlertEvent {
  const notice = { serial: 1, type: "problem", status: 2, previous: 0, output: awkward, checkRemoved: false } as const;
  return eventOf("key", subject, { ...notice, atMs: Date.now(), problem, ...fields });
}

const send = (sender: Sender, options: Mapping, given = event(), signal = new AbortController().signal) =>
  sender.send([given], options, signal);

describe("a webhook", () => {
  it("gets the event as JSON, with its headers and the credentials of its URL", async () => {
    const receiver = await startReceiver();
    const url = `${receiver.url.replace("//", "//me:pw@")}/hook?x=1`;
    await send(webhookSender, { url, headers: { "X-Team": 7, "X-Key": "from a file\n" } });
    expect(receiver.bodies).toMatchObject([{ type: "problem", problem_id: "p1", state: "CRITICAL", output: awkward }]);
    expect(receiver.requests[0]).toMatchObject({
      url: "/hook?x=1",
      headers: {
        "x-team": "7",
        "x-key": "from a file",
        "content-type": "application/json",
        authorization: `Basic ${btoa("me:pw")}`,
      },
    });
  });

  it("avoids Node's global agent, which NODE_USE_ENV_PROXY points at a proxy", async () => {
    const receiver = await startReceiver();
    const { globalAgent } = http;
    onTestFinished(() => void Object.assign(http, { globalAgent }));
    http.globalAgent = Object.assign(new http.Agent(), { createConnection: () => expect.unreachable() });
    await send(webhookSender, { url: receiver.url });
    expect(receiver.bodies).toHaveLength(1);
  });

  it.each([webhookSender, slackSender])("shows names and output in Slack as text", async (sender) => {
    const receiver = await startReceiver();
    await send(sender, { url: receiver.url });
    expect(receiver.bodies[0]!.text).toBe(
      "web &lt;@U1&gt; is CRITICAL\n```&lt;!channel&gt; &amp; ''' $(touch x) 'id' \"; \n\0 é```",
    );
  });

  it.each([
    [500, {}, "rollup_error", "answered 500 (rollup_error).", undefined],
    [404, {}, "Cannot POST /top_secret", "answered 404.", undefined],
    [404, {}, "top_secret", "answered 404.", undefined],
    [429, { "retry-after": "7" }, "", "answered 429.", 7000],
    [302, { location: "/other" }, "", "answered 302. Redirects are not followed: write the final address.", undefined],
  ])("fails on %d %j %j, naming only the origin", async (status, headers, body, message, waitMs) => {
    const receiver = await startReceiver();
    receiver.answer = (response) => response.writeHead(status, headers).end(body);
    const error = await send(webhookSender, { url: `${receiver.url}/top_secret` }).catch((failure) => failure);
    expect([error.message, error.waitMs]).toEqual([`${receiver.url} ${message}`, waitMs]);
  });

  it.each([
    [404, "no_service", true],
    [404, "channel_not_found", true],
    [403, "action_prohibited", true],
    [403, "invalid_token", true],
    [400, "invalid_payload", true],
    [410, "channel_is_archived", true],
    [404, "not_found", false],
    [404, "<html>404 Not Found</html>", false],
    [429, "rate_limited", false],
  ])("takes %i %s for final: %s", async (status, body, final) => {
    const receiver = await startReceiver();
    receiver.answer = (response) => response.writeHead(status).end(body);
    for (const sender of [webhookSender, slackSender]) {
      const error = await send(sender, { url: receiver.url }).catch((failure) => failure);
      expect([error instanceof FinalError, error.message]).toEqual([
        final,
        expect.stringContaining(`answered ${status}`),
      ]);
    }
  });

  it("keeps one event within Slack's 4,000 characters when escapes lengthen it", async () => {
    const receiver = await startReceiver();
    await send(slackSender, { url: receiver.url }, event({ output: "&".repeat(1000) }));
    expect(receiver.bodies[0]!.text).toMatch(/^.* is CRITICAL\n```(&amp;){780,}…```$/);
    expect(receiver.bodies[0]!.text.length).toBeLessThanOrEqual(4000);
  });

  it("gives up on one that never answers when it is told to", async () => {
    const receiver = await startReceiver();
    const call = new AbortController();
    receiver.answer = () => call.abort();
    await expect(send(webhookSender, { url: receiver.url }, event(), call.signal)).rejects.toThrow("Cannot reach");
  });

  it("is verified over TLS, by ca_file if there is one", async () => {
    const pair = await makeCertificate();
    const { url } = await startReceiver(pair);
    await expect(send(webhookSender, { url })).rejects.toThrow(/certificate/);
    expect(await send(webhookSender, { url, ca_file: join(tempFolder({ ca: pair.cert }), "ca") })).toBe("done");
  });
});

describe("a command", () => {
  const sender = commandSender({ env: { PATH: process.env.PATH, MUSTER_TOKEN: "t" }, kill: process.kill });
  const node = (script: string, ...args: string[]) => [process.execPath, "-e", script, ...args];

  it("gets the event as text, and none of the agent's own variables", async () => {
    const file = join(tempFolder(), "seen");
    const script = `fs.writeFileSync(process.argv[1], JSON.stringify([process.env, JSON.parse(fs.readFileSync(0)), process.argv[2]]))`;
    await send(sender, { command: node(script, file, "$ALERT_OUTPUT *"), env: { TO: "ops" } });
    const [env, input, argument] = JSON.parse(readFileSync(file, "utf8"));
    expect(env).toMatchObject({ ALERT_OUTPUT: awkward.replace("\0", ""), ALERT_STATE: "CRITICAL", TO: "ops" });
    expect([env.MUSTER_TOKEN, input.output, argument]).toEqual([undefined, awkward, "$ALERT_OUTPUT *"]);
  });

  it("fails with what it said", async () => {
    await expect(send(sender, { command: node("console.error('no modem'); process.exit(4)") })).rejects.toThrow(
      "exited with 4: no modem",
    );
    await expect(send(sender, { command: ["/nonexistent/page"] })).rejects.toThrow("does not exist");
  });
});

describe("a module", () => {
  function senderOf(source: string) {
    const folder = tempFolder({ "sms.mjs": source });
    const sender = moduleSender(folder, "sms", () => {});
    onTestFinished(() => sender.close?.());
    return { folder, sender };
  }

  it("gets the event and its options, keeps its state, and is reloaded when it changes", async () => {
    const { folder, sender } = senderOf(
      `let calls = 0; export default async (event, { to }) => (++calls > 1 && event.state + to === "CRITICALops" ? "skipped" : undefined);`,
    );
    expect([await send(sender, { to: "ops" }), await send(sender, { to: "ops" })]).toEqual(["done", "skipped"]);
    writeFiles(folder, { "sms.mjs": "export default () => 'failed';" });
    await expect(send(sender, {})).rejects.toThrow("sms.mjs: it returned failed");
  });

  it.each([
    'module.exports = () => "skipped";',
    'Object.defineProperty(exports, "__esModule", { value: true }); exports.default = () => "skipped";',
  ])("may be CommonJS, written or compiled: %s", async (source) => {
    const sender = moduleSender(tempFolder({ "sms.cjs": source }), "sms", () => {});
    onTestFinished(() => sender.close?.());
    expect(await send(sender, {})).toBe("skipped");
  });

  it.each([
    ["throw new Error('no credit')", "no credit"],
    ["process.exit(3)", "it exited with 3"],
    ["setTimeout(() => { throw new Error('stray') }); await new Promise(() => {})", "stray"],
    ["await new Promise(() => {})", "aborted"],
    ["for (;;);", "aborted"],
  ])("that does `%s` fails alone, and works again afterwards", async (code, message) => {
    const { sender } = senderOf(`export default async (event, { bad }) => { if (bad) { ${code} } };`);
    await send(sender, {});
    const signal = message === "aborted" ? AbortSignal.timeout(100) : undefined;
    await expect(send(sender, { bad: true }, event(), signal)).rejects.toThrow(message);
    expect(await send(sender, {})).toBe("done");
  });

  it("that fails has all its output logged", async () => {
    const source = "export default () => { for (let n = 0; n < 30; n++) console.error(n); throw new Error('no'); };";
    const printed: string[] = [];
    const sender = moduleSender(tempFolder({ "sms.mjs": source }), "sms", (lines) =>
      printed.push(...lines.split("\n")),
    );
    await expect(send(sender, {})).rejects.toThrow("no");
    await expect.poll(() => printed).toHaveLength(30);
  });

  it("that cannot be loaded says why", async () => {
    await expect(send(senderOf("export const x = 1;").sender, {})).rejects.toThrow("default export is not a function");
    await expect(send(senderOf("export default (").sender, {})).rejects.toThrow(/sms\.mjs: Unexpected/);
    await expect(
      send(
        moduleSender(tempFolder(), "sms", () => {}),
        {},
      ),
    ).rejects.toThrow("There is no sms.mjs");
  });
});

it.skipIf(!findPeer("nginx"))("a full batch of large alerts passes nginx's limit on bodies, in order", async () => {
  const receiver = await startReceiver<{ labels: { alertname: string } }[]>();
  const nginx = await startNginx({ directives: `location /api/ { proxy_pass ${receiver.url}; }` });
  onTestFinished(nginx.stop);
  const sender = alertmanagerSender(systemClock);
  const large = { ...event({ output: "障".repeat(1000) }), tags: [`a:${"b".repeat(3000)}`] };
  const rest = Array.from({ length: sender.batchSize - 1 }, (_, index) => ({ ...large, name: `web-${index}` }));
  await sender.send([large, ...rest], { url: nginx.url }, new AbortController().signal);
  expect(receiver.bodies.flat().map(({ labels }) => labels.alertname)).toEqual(
    [large, ...rest].map(({ name }) => name),
  );
});

describe.skipIf(!hasAlertmanager)("the real Alertmanager", () => {
  it("holds one alert through repeats and a change of severity, and resolves it", async () => {
    const receiver = await startReceiver<{ alerts: { status: string; labels: { severity: string } }[] }>();
    const config = {
      route: { receiver: "hook", group_by: ["..."], group_wait: "0s", group_interval: "200ms" },
      receivers: [{ name: "hook", webhook_configs: [{ url: receiver.url }] }],
    };
    const { url, get } = await startAlertmanager(config);
    const firing = () => get("alerts");
    const post = (fields: Parameters<typeof event>[0], path = "") =>
      send(alertmanagerSender(systemClock), { url: url + path, labels: { site: "eu" } }, event(fields));
    const notified = () =>
      receiver.bodies.flatMap(({ alerts }) => alerts.map((a) => `${a.labels.severity} ${a.status}`));

    await post({ status: 1 });
    await post({ status: 1, previous: 1, output: "later" }, "/api/v2/alerts/");
    const [alert, ...others] = await firing();
    expect([alert!.annotations, others]).toMatchObject([{ description: "later", problem_id: "p1" }, []]);
    expect(alert!.labels).toEqual({
      ...{ alertname: "web <@U1>", check: "http_check", check_identity: "id", check_source: "file:a" },
      ...{ severity: "warning", site: "eu", team: "a,b", kube_app_name: "x", tag_9lives: "y", tag___proto__: "z" },
    });
    await expect.poll(notified).toEqual(["warning firing"]);

    await post({ status: 2, previous: 1 });
    await post({ type: "flapping_start", previous: 2 });
    await expect
      .poll(() => notified().sort())
      .toEqual(["critical firing", "flapping firing", "warning firing", "warning resolved"]);
    await post({ type: "flapping_stop", status: 0, previous: 2 });
    await post({ type: "recovery", status: 0, previous: 2 });
    await expect.poll(firing).toEqual([]);
    await expect.poll(() => notified().slice(4).sort()).toEqual(["critical resolved", "flapping resolved"]);

    // A sender whose clock runs ahead must resolve its alerts all the same.
    for (const aheadMs of [500, 90_000]) {
      const sender = alertmanagerSender({ ...systemClock, wall: () => Date.now() + aheadMs });
      await send(sender, { url }, event({ atMs: Date.now() + aheadMs }));
      expect(await firing()).toHaveLength(1);
      await send(sender, { url }, event({ type: "recovery", status: 0, previous: 2, atMs: Date.now() + aheadMs }));
      await expect.poll(firing).toEqual([]);
    }

    // One whose clock is far behind must fire all the same.
    const wall = () => Date.now() - 7_200_000;
    const late = alertmanagerSender({ ...systemClock, wall });
    await send(late, { url }, event({ atMs: wall() }));
    expect(await firing()).toHaveLength(1);
    await send(late, { url }, event({ type: "recovery", status: 0, previous: 2, atMs: wall() }));
    await expect.poll(firing).toEqual([]);
  });
});
