import { once } from "node:events";
import { connect, type Socket } from "node:net";
import type { NodemailerError, SendMailOptions } from "nodemailer";
import { shorten } from "../../collector/result.js";
import type { TrustEnvironment } from "../../runtime/authorities.js";
import { codeOf, messageOf } from "../../runtime/errors.js";
import { tlsOptions } from "../../transport/connect.js";
import { type EmailOptions, readEmailOptions } from "./email-options.js";
import { type AlertEvent, PartlySentError, type Sender } from "./event.js";
import { readAuthorities } from "./http.js";

interface Refusal {
  readonly recipient: string;
  readonly answer: string;
  /** The server asks for another try, as one that greylists does. */
  readonly isTemporary: boolean;
}

/** Of more partly sent messages than this, the oldest is forgotten, and its next try goes to everyone. */
const maxPartlySent = 10_000;
/** The reaction's `timeout` ends a try, so the library's own shorter limits must not. */
const libraryTimeoutMs = 86_400_000;

/** Sends each event as a plain-text message. The messages of one problem form a thread. */
export function emailSender(): Sender {
  /** By the event's ID, the recipients that a message has not reached although it has reached others. */
  const partlySent = new Map<string, readonly Refusal[]>();
  return {
    concurrency: 2,
    batchSize: 1,
    async send([event], written, signal, env) {
      const options = readEmailOptions(written);
      const { host, port, from } = options;
      const earlier = partlySent.get(event.id);
      const to = earlier?.filter(({ isTemporary }) => isTemporary).map(({ recipient }) => recipient) ?? [...options.to];
      const ca = await readAuthorities(written);
      // The library takes no signal. Given this socket, it fails as soon as the signal destroys it.
      const socket = connect({ host, port, signal });
      const refused = await submit({ ...mailOf(event, options), envelope: { from, to } }, socket, options, { ca, env })
        .catch((error: unknown) => {
          if (earlier !== undefined) return refusalsOf(error) ?? earlier.filter(({ isTemporary }) => isTemporary);
          throw new Error(`Cannot send mail through ${host}:${port}: ${messageOf(error)}.${adviceOn(error)}`);
        })
        .finally(() => socket.destroy());

      const missing = [...(earlier ?? []).filter(({ isTemporary }) => !isTemporary), ...refused];
      const mayRetry = refused.some(({ isTemporary }) => isTemporary);
      if (mayRetry) partlySent.set(event.id, missing);
      else partlySent.delete(event.id);
      if (partlySent.size > maxPartlySent) partlySent.delete(partlySent.keys().next().value as string);
      if (missing.length === 0) return "done";
      const list = missing.map(({ recipient, answer }) => `${recipient} (${answer})`).join(", ");
      const facts = { reachedSome: refused.length < to.length, isTemporary: mayRetry };
      throw new PartlySentError(`${host}:${port} refused ${list}. The other recipients were told.`, facts);
    },
  };
}

/** Gives the recipients that the server refused. It rejects if that is all of them. */
async function submit(
  mail: SendMailOptions,
  socket: Socket,
  { host, port, tls, auth }: EmailOptions,
  trust: { readonly ca: string | undefined; readonly env: TrustEnvironment | undefined },
): Promise<Refusal[]> {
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
    connectionTimeout: libraryTimeoutMs,
    greetingTimeout: libraryTimeoutMs,
  });
  return refusalsOf(await transport.sendMail(mail)) ?? [];
}

/** The library lists refused recipients in the same way in its result and in its error. */
function refusalsOf(outcome: unknown): Refusal[] | undefined {
  const { rejectedErrors } = outcome as NodemailerError;
  return rejectedErrors?.map(({ recipient = "", response = "no valid address", responseCode = 500 }) => ({
    recipient,
    answer: shorten(response, 100),
    isTemporary: responseCode < 500,
  }));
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
    History: event.problem_id === null ? "" : `muster alerts history ${event.problem_id}`,
    Since: event.since,
    Check: event.check,
    Target: event.target ?? "",
    Service: event.service,
    Endpoints: event.endpoints?.join(", ") ?? "",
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
    // After a timeout the server may have taken the message. By this ID, a mailbox knows the next try as a copy.
    messageId: `<${event.id}@${from.replace(/^.*@|>$/g, "")}>`,
    references: event.problem_id === null ? undefined : `<${event.problem_id}@muster.invalid>`,
    // This keeps out-of-office replies away.
    headers: { "Auto-Submitted": "auto-generated" },
  };
}

function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\p{Zl}\p{Zp}]/gu, " ");
}
