import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { describe, expect, it, onTestFinished } from "vitest";
import { emailSender } from "../../../src/alerting/reactions/email.js";
import { eventOf } from "../../../src/alerting/reactions/event.js";
import { readReactions } from "../../../src/alerting/reactions/spec.js";
import type { Mapping } from "../../../src/integration/value.js";
import { hasSmtp, startSmtp } from "../../support/smtp.js";

const link = "https://muster.example.com/#/incidents/p1";
const subject = { name: "shop", check: "http_check", identity: "id", source: "file:a", service: "", tags: ["team:a"] };

const sender = emailSender();

function send(options: Mapping, name = "shop", output = "Connection refused", signal = new AbortController().signal) {
  const notice = { serial: 1, type: "problem", status: 2, previous: 0, checkRemoved: false, atMs: 1000 } as const;
  const event = eventOf("key", { ...subject, name }, { ...notice, output, problem: { id: "p1", sinceMs: 0 } }, link);
  return sender.send([event], { to: "ops@example.com", ...options }, signal);
}

describe.skipIf(!hasSmtp)("a real SMTP server", () => {
  it("gets a message over STARTTLS after a login, and only then", async () => {
    const smtp = await startSmtp();
    await expect(send({ ...smtp.reaction, ca_file: null })).rejects.toThrow(/certificate.*`ca_file`/);
    await expect(send({ ...smtp.reaction, password: "wrong" })).rejects.toThrow(/535.*Check `username`/);
    await expect(send({ ...smtp.reaction, to: "unknown@example.com" })).rejects.toThrow("550 No such user");
    await send({ ...smtp.reaction, to: ["ops@example.com", "Ada <ada@example.com>"] });
    await expect.poll(smtp.mails).toMatchObject([
      {
        from: "muster@example.com",
        to: ["ops@example.com", "ada@example.com"],
        subject: "[Muster] shop is CRITICAL",
        headers: { references: "<p1@muster.invalid>", "auto-submitted": "auto-generated" },
        text: `shop is CRITICAL\n\nIncident: ${link}\nHistory: muster alerts history p1\nSince: 1970-01-01T00:00:00.000Z\nCheck: http_check\nSource: file:a\nTags: team:a\n\nConnection refused\n`,
        encrypted: true,
        authenticated: true,
      },
    ]);
  });

  it("gets names and output as text, over TLS from the first byte", async () => {
    const smtp = await startSmtp("implicit");
    await send(smtp.reaction, "café\r\nBcc: other@example.com", "one\r\n.\r\nRCPT TO:<other@example.com>\n障");
    await expect.poll(smtp.mails).toHaveLength(1);
    const [mail] = smtp.mails();
    expect(mail).toMatchObject({ to: ["ops@example.com"], encrypted: true, authenticated: true });
    expect(mail!.subject).toBe("[Muster] café  Bcc: other@example.com is CRITICAL");
    expect(mail!.headers).not.toHaveProperty("bcc");
    expect(mail!.text).toContain("one\n.\nRCPT TO:<other@example.com>\n障");
  });

  it("without TLS gets nothing unless the reaction allows it, and may refuse one recipient", async () => {
    const smtp = await startSmtp("none");
    await expect(send({ ...smtp.reaction, starttls: null })).rejects.toThrow("write `starttls: false`");
    const error = await send({ ...smtp.reaction, to: ["unknown@example.com", "ops@example.com"] }).catch((e) => e);
    expect(error).toMatchObject({ reachedSome: true, isTemporary: false });
    expect(error.message).toContain("refused unknown@example.com (550 No such user)");
    await expect.poll(smtp.mails).toMatchObject([{ to: ["ops@example.com"], encrypted: false }]);
  });

  it("that greylists one recipient is tried again for that one alone, with the same message", async () => {
    const smtp = await startSmtp("none");
    const options = { ...smtp.reaction, to: ["ops@example.com", "Grey <grey@example.com>"] };
    await expect(send(options)).rejects.toMatchObject({ reachedSome: true, isTemporary: true });
    await expect(send(options)).rejects.toMatchObject({ reachedSome: false, isTemporary: true });
    expect(await send(options)).toBe("done");
    const headers = { "message-id": "<p1-1-problem-2@example.com>", to: "ops@example.com, Grey <grey@example.com>" };
    await expect.poll(smtp.mails).toMatchObject([
      { from: "muster@example.com", to: ["ops@example.com"], headers },
      { to: ["grey@example.com"], headers },
    ]);
  });
});

it("lets go of a server that says nothing, once its time is up", async () => {
  const call = new AbortController();
  const server = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  const url = `smtp://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const failure = send({ url, from: "a@example.com" }, "shop", "", call.signal).catch((error) => error.message);
  const [socket] = await once(server, "connection");
  await import("nodemailer");
  call.abort();
  await once(socket.resume(), "close");
  expect(await failure).toContain("Cannot send mail through 127.0.0.1");
});

it.each([
  [{ url: "smtp://me:T0PSECRET@127.0.0.1" }, "Credentials go in `username`"],
  [{ url: "https://127.0.0.1" }, "url: Write smtp://"],
  [{ from: null }, "no `from`"],
  [{ to: [] }, "no `to`"],
  [{ to: "a@example.com, b@example.com" }, "Put several in a list"],
  [{ to: "a@example.com\r\nBcc: b@example.com" }, "to: Write one address"],
  [{ password: "T0PSECRET" }, "both `username` and `password`"],
  [{ username: "me", password: "T0PSECRET", starttls: false }, "only over TLS"],
])("refuses the options %j", (options, expected) => {
  const reaction = { type: "email", url: "smtp://127.0.0.1", from: "a@example.com", to: "b@example.com", ...options };
  expect(() => readReactions([reaction])).toThrow(expected);
  expect(() => readReactions([reaction])).not.toThrow("T0PSECRET");
});
