import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { SendMailOptions } from "nodemailer";
import type { TrustEnvironment } from "../../runtime/authorities.js";
import { codeOf, messageOf } from "../../runtime/errors.js";
import { tlsOptions } from "../../transport/connect.js";
import { type EmailOptions, readEmailOptions } from "./email-options.js";
import type { AlertEvent, Sender } from "./event.js";
import { FinalError, readAuthorities } from "./http.js";

/** Sends each event as a plain-text message. The messages of one problem form a thread. */
export const emailSender: Sender = {
  concurrency: 2,
  batchSize: 1,
  async send([event], written, signal, env) {
    const options = readEmailOptions(written);
    const { host, port } = options;
    const ca = await readAuthorities(written);
    // The library takes no signal. Given this socket, it fails as soon as the signal destroys it.
    const socket = connect({ host, port, signal });
    const refused = await submit(mailOf(event, options), socket, options, { ca, env })
      .catch((error: unknown) => {
        throw new Error(`Cannot send mail through ${host}:${port}: ${messageOf(error)}.${adviceOn(error)}`);
      })
      .finally(() => socket.destroy());
    if (refused.length === 0) return "done";
    // Another try would send the message again to everyone else.
    throw new FinalError(
      `${host}:${port} refused ${refused.join(", ")}. The other recipients were told. Check \`to\`.`,
    );
  },
};

/** Gives the recipients that the server refused. It rejects if that is all of them. */
async function submit(
  mail: SendMailOptions,
  socket: Socket,
  { host, port, tls, auth }: EmailOptions,
  trust: { readonly ca: string | undefined; readonly env: TrustEnvironment | undefined },
): Promise<string[]> {
  // The library hears of errors through its own listener. This one covers the time before and after it.
  socket.on("error", () => {});
  const [{ createTransport }] = await Promise.all([import("nodemailer"), once(socket, "connect")]);
  if (socket.destroyed) throw new Error("the connection was closed");
  const transport = createTransport({
    connection: socket,
    host,
    port,
    secure: tls === "implicit",
    requireTLS: tls === "starttls",
    ignoreTLS: tls === "none",
    tls: tlsOptions({ ...trust, serverName: host }),
    auth,
  });
  return (await transport.sendMail(mail)).rejected.map(String);
}

function adviceOn(error: unknown): string {
  const message = messageOf(error);
  if (codeOf(error) === "EAUTH") return " Check `username` and `password`.";
  if (/certificate/i.test(message)) return " Use the name in its certificate, and give its authority in `ca_file`.";
  return /STARTTLS/.test(message) ? " For a relay without TLS, write `starttls: false`." : "";
}

function mailOf(event: AlertEvent, { from, to }: EmailOptions): SendMailOptions {
  const facts = {
    Incident: event.url,
    Since: event.since,
    Check: event.check,
    Service: event.service,
    Alias: event.alias ?? "",
    Address: event.address ?? "",
    Source: event.source,
    Tags: event.tags.join(", "),
  };
  const lines = Object.entries(facts).flatMap(([name, value]) => (value === "" ? [] : `${name}: ${oneLine(value)}`));
  // The output comes last, where it cannot pass for the link or for another fact.
  const text = [oneLine(event.summary), lines.join("\n"), event.output.replaceAll("\0", "")].join("\n\n");
  return {
    from,
    to: [...to],
    subject: `[Muster] ${oneLine(event.summary)}`,
    text: `${text.trimEnd()}\n`,
    references: event.problem_id === null ? undefined : `<${event.problem_id}@muster.invalid>`,
    // This keeps out-of-office replies away.
    headers: { "Auto-Submitted": "auto-generated" },
  };
}

function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, " ");
}
