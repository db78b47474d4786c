import type { Mapping, Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { readBoolean, readKey, readList, readText } from "../read.js";

export const emailKeys = ["url", "from", "to", "username", "password", "starttls", "ca_file", "tenants"];

export interface EmailOptions {
  readonly host: string;
  readonly port: number;
  /** `implicit` is TLS from the first byte. */
  readonly tls: "implicit" | "starttls" | "none";
  readonly from: string;
  readonly to: readonly string[];
  readonly auth: { readonly user: string; readonly pass: string } | undefined;
  readonly caFile: string | undefined;
}

const maxRecipients = 50;
const address = String.raw`[^\s\p{Cc}<>@,;:"]+@[^\s\p{Cc}<>@,;:"]+`;
const mailbox = new RegExp(String.raw`^(${address}|[^\p{Cc}<>@,;:"]*<${address}>)$`, "u");

const isHandle = (value: Value | undefined): boolean => String(value).includes("ENC[");

/** Checks what can be checked before the secrets are revealed. */
export function checkEmailOptions(options: Mapping): void {
  readEmailOptions(isHandle(options.url) ? { ...options, url: "smtp://unknown" } : options);
}

/** Throws a `UserError` that quotes no value, since any may be a secret. */
export function readEmailOptions(options: Mapping): EmailOptions {
  const url = readServer(options.url);
  const starttls = readKey(options, "starttls", readBoolean) ?? true;
  const tls = url.protocol === "smtps:" ? "implicit" : starttls ? "starttls" : "none";
  const from = readKey(options, "from", readMailbox);
  const to = readKey(options, "to", (value) => readList(value, maxRecipients, readMailbox)) ?? [];
  if (from === undefined) throw new UserError("It has no `from`. Write the sender's address.");
  if (to.length === 0) throw new UserError("It has no `to`. Write an address, or a list of them.");
  return {
    host: url.hostname.replace(/^\[|\]$/g, ""),
    port: Number(url.port) || { implicit: 465, starttls: 587, none: 25 }[tls],
    tls,
    from,
    to,
    auth: readAuth(options, tls),
    caFile: readKey(options, "ca_file", readText),
  };
}

export function isServerUrl(text: string): boolean {
  return /^smtps?:\/\/[^/?#@]+\/?$/i.test(text) && URL.canParse(text);
}

function readServer(value: Value | undefined): URL {
  const text = String(value).trim();
  if (isServerUrl(text)) return new URL(text);
  throw new UserError("url: Write smtp://HOST:587 or smtps://HOST:465. Credentials go in `username` and `password`.");
}

function readMailbox(value: Value): string {
  const text = typeof value === "string" ? value.trim() : "";
  if (isHandle(text) || (text.length <= 320 && mailbox.test(text))) return text;
  throw new UserError("Write one address, as ops@example.com or Ops <ops@example.com>. Put several in a list.");
}

function readAuth({ username, password }: Mapping, tls: EmailOptions["tls"]): EmailOptions["auth"] {
  if (!username && !password) return undefined;
  if (!username || !password || typeof username === "object" || typeof password === "object") {
    throw new UserError("Write both `username` and `password` as text, or neither.");
  }
  if (tls === "none")
    throw new UserError("A password is sent only over TLS. Remove `starttls: false`, or the password.");
  // A secret that comes from a file often ends in a line break.
  return { user: String(username).trim(), pass: String(password).replace(/\r?\n$/, "") };
}
