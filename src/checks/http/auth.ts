import { createHash, randomBytes } from "node:crypto";
import { unescape as percentDecode } from "node:querystring";

export interface Credentials {
  readonly username: string;
  readonly password: string;
}

export function credentialsIn(url: URL): Credentials | undefined {
  if (url.username === "" && url.password === "") return undefined;
  return { username: percentDecode(url.username), password: percentDecode(url.password) };
}

/** With `latin1` it encodes as Latin-1, unless a character needs UTF-8. */
export function basicAuthorization({ username, password }: Credentials, latin1: boolean): string {
  const pair = `${username}:${password}`;
  return `Basic ${Buffer.from(pair, latin1 && !/[\u0100-\uffff]/.test(pair) ? "latin1" : "utf8").toString("base64")}`;
}

const digestHashes = new Map([
  ["MD5", "md5"],
  ["SHA", "sha1"],
  ["SHA-256", "sha256"],
  ["SHA-512", "sha512"],
  ["SHA-512-256", "sha512-256"],
]);

/** Answers the first Digest challenge (RFC 7616) that it can. */
export function digestAuthorization(
  challenges: readonly string[],
  { username, password }: Credentials,
  request: { readonly method: string; readonly uri: string; readonly cnonce?: string },
): string | undefined {
  for (const challenge of challenges) {
    const fields = digestFields(challenge);
    const { realm = "", nonce, opaque, qop, algorithm = "MD5" } = Object.fromEntries(fields);
    const hashName = digestHashes.get(algorithm.toUpperCase().replace(/-SESS$/, ""));
    if (nonce === undefined || hashName === undefined) continue;
    if (qop !== undefined && !qop.split(",").some((offer) => offer.trim() === "auth")) continue;

    const hash = (...parts: string[]): string => createHash(hashName).update(parts.join(":")).digest("hex");
    const { method, uri, cnonce = randomBytes(16).toString("hex") } = request;
    const count = "00000001";
    const identity = hash(username, realm, password);
    const key = /-sess$/i.test(algorithm) ? hash(identity, nonce, cnonce) : identity;
    const response = hash(key, nonce, ...(qop === undefined ? [] : [count, cnonce, "auth"]), hash(method, uri));
    const quoted = Object.entries({ username, realm, nonce, uri, response, opaque, cnonce: qop && cnonce }).flatMap(
      ([name, value]) => (value === undefined ? [] : [`${name}="${value.replace(/["\\]/g, "\\$&")}"`]),
    );
    return `Digest ${quoted.join(", ")}, algorithm=${algorithm}${qop === undefined ? "" : `, qop=auth, nc=${count}`}`;
  }
  return undefined;
}

/** The parameters after `Digest`, up to the next scheme. */
function digestFields(challenge: string): Map<string, string> {
  const fields = new Map<string, string>();
  const start = /(?:^|, ?)Digest /i.exec(challenge);
  if (!start) return fields;
  const text = Buffer.from(challenge.slice(start.index + start[0].length), "latin1").toString();
  const parameter = /[\s,]*([\w-]+) ?= ?(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))/gy;
  for (const [, name = "", quoted, bare = ""] of text.matchAll(parameter)) {
    fields.set(name.toLowerCase(), quoted?.replace(/\\(.)/g, "$1") ?? bare);
  }
  return fields;
}
