/**
 * Masks what looks like a secret, by Datadog's rules but in any letter case. `ENC[...]` handles name a secret
 * without holding it, so they stay. Every pattern is anchored or bounded, to take linear time on any text.
 */
import { isList, isMapping, setKey, type Value } from "./value.js";

export const mask = "********";

/** Tested against the key in lower case, without `_`, `-`, `.` and spaces. */
const secretKey =
  /pass|pwd|credentials?$|(token|secret|secretid|jwt|cookie|authorization|community|communitystrings?)$|(auth|priv|authentication|privacy|access|private|secret|routing|license|subscription|functions)key$|^x.*(auth|key|signature)$/;
const vendorKey = /(api|app|application)key/;
const handle = /^[ \t]*ENC\[.*\][ \t]*$/s;

type KeyKind = "secret" | "vendor" | undefined;

function kindOfKey(key: string, extraKeys: readonly string[]): KeyKind {
  const lower = key.toLowerCase();
  const bare = lower.replace(/[-_. ]/g, "");
  if (secretKey.test(bare) || extraKeys.some((extra) => extra.toLowerCase() === lower)) return "secret";
  return vendorKey.test(bare) ? "vendor" : undefined;
}

export function isSecretKey(key: string): boolean {
  return kindOfKey(key, []) !== undefined;
}

interface Scrubbing {
  readonly extraKeys: readonly string[];
  /** Receives each text that is masked. */
  readonly found?: string[];
}

/** Datadog's API and application keys keep their last five characters, by which its site lists them. */
function maskValue(text: string, kind: "secret" | "vendor", { found }: Scrubbing): string {
  if (text === "" || handle.test(text)) return text;
  if (text !== mask) found?.push(text);
  return kind === "vendor" && (text.length === 32 || text.length === 40) ? keepTail(text) : mask;
}

function keepTail(text: string): string {
  return text.slice(-5).padStart(text.length, "*");
}

/** Masks the values of secret keys and of `extraKeys`, at any depth, and secrets inside other strings. */
export function scrubValue(value: Value, extraKeys: readonly string[] = []): Value {
  return scrub(value, { extraKeys });
}

/** The texts that `scrubValue` would mask, so that they can be recognised where a target repeats them. */
export function secretsIn(value: Value, extraKeys: readonly string[] = []): string[] {
  const found: string[] = [];
  scrub(value, { extraKeys, found });
  return found;
}

function scrub(value: Value, how: Scrubbing): Value {
  if (typeof value === "string") return scrubOption(value, how);
  if (isList(value)) return value.map((item, index) => scrubItem(item, value[index - 1], how));
  if (!isMapping(value)) return value;
  const scrubbed: Record<string, Value> = {};
  for (const [key, item] of Object.entries(value)) {
    const kind = kindOfKey(key, how.extraKeys);
    // A switch, such as `bypass_cache: true`, is no secret.
    if (kind === undefined || item === null || typeof item === "boolean") setKey(scrubbed, key, scrub(item, how));
    else if (typeof item !== "object") setKey(scrubbed, key, maskValue(String(item), kind, how));
    else {
      setKey(scrubbed, key, mask);
      // A map such as `auth_token` also holds types and paths, so only its own secret keys count as found.
      if (isList(item)) for (const each of item) scrub({ [key]: each }, how);
      else scrub(item, how);
    }
  }
  return scrubbed;
}

/** In a command's arguments, a secret follows its flag. */
function scrubItem(item: Value, previous: Value | undefined, how: Scrubbing): Value {
  const isFlag = typeof previous === "string" && /^--?[\w-]+$/.test(previous);
  const kind = isFlag ? kindOfKey(previous.replace(/^-+/, ""), how.extraKeys) : undefined;
  return kind === undefined ? scrub(item, how) : maskValue(String(item), kind, how);
}

/** An option that is one URL may have spaces and quotes in its secrets, which in free text would end them. */
function scrubOption(text: string, how: Scrubbing): string {
  if (/^[a-z][\w+.-]{0,30}:\/\//i.test(text)) return scrubFreeText(maskUrls(text, wholeUrl, how), how);
  return scrubFreeText(text, how);
}

/** The second form is what `normalizeTag` leaves of a URL, as in the tag of an instance that is named by one. */
const urlInText = { authority: /(:\/\/|(?<=https?):_)([^\s/]+)/g, value: /[^\s&"]*/y };
const wholeUrl = { authority: /(:\/\/)([^/]+)/g, value: /[^&]*/y };
/** The escaped marks are those of a URL that is itself a parameter. */
const parameter = /(?:[?&;#]|%3F|%26)([\w.[\]-]{1,64})(?:=|%3D)/gi;
/** In a query these are secrets, though as options they are not. */
const secretParameter = /^(key|auth|sig|signature|hmac|session_?id)$/i;
const earlierMask = /(?:\*{27}\w{5}|\*{35}\w{5}|\*{8})(?![\w%*-])/y;
const switchValue = /^(true|false|yes|no|on|off|0|1)$/i;
/** A user with no password, or a `code`, is taken for a token from this length on. */
const shortestToken = 16;

/** Masks only passwords and secret parameters in URLs, so it may be applied to a check's data. It is quick on other text. */
export function scrubUrls(text: string, extraKeys: readonly string[] = []): string {
  return maskUrls(text, urlInText, { extraKeys });
}

function maskUrls(text: string, syntax: typeof urlInText, how: Scrubbing): string {
  const rest = text.includes("@")
    ? text.replace(syntax.authority, (_all, start: string, authority: string) => start + maskUserInfo(authority, how))
    : text;
  return rest.includes("=") ? maskParameters(rest, syntax, how) : rest;
}

function maskUserInfo(authority: string, how: Scrubbing): string {
  const at = authority.lastIndexOf("@");
  // In `host:80?to=a@b` the query has begun, and in `user:ENC[file@x]` the mark is a handle's.
  if (at < 0 || /^[^:@]*(:\d+)?[?#"]|:ENC\[/.test(authority)) return authority;
  const [, user = "", password = ""] = /^([^:]*):?(.*)$/s.exec(authority.slice(0, at)) ?? [];
  if (password !== "") return `${user}:${maskValue(password, "secret", how)}${authority.slice(at)}`;
  return user.length < shortestToken ? authority : maskValue(user, "secret", how) + authority.slice(user.length);
}

function maskParameters(text: string, syntax: typeof urlInText, how: Scrubbing): string {
  let scrubbed = "";
  let done = 0;
  parameter.lastIndex = 0;
  for (let match = parameter.exec(text); match !== null; match = parameter.exec(text)) {
    const name = (match[1] as string).replace(/[[\]]/g, "");
    if (name !== "code" && !secretParameter.test(name) && kindOfKey(name, how.extraKeys) === undefined) continue;
    const start = parameter.lastIndex;
    earlierMask.lastIndex = syntax.value.lastIndex = start;
    // What follows an earlier mask stays, such as the digest in a check's ID.
    if (earlierMask.test(text)) continue;
    const written = syntax.value.exec(text)?.[0] ?? "";
    // Punctuation belongs to the sentence around the URL.
    const value = syntax === wholeUrl ? written : written.replace(/[.,:;)'>\\]{1,2}$/, "");
    if (switchValue.test(value) || (name === "code" && value.length < shortestToken)) continue;
    scrubbed += text.slice(done, start) + maskValue(value, "secret", how);
    done = parameter.lastIndex = start + value.length;
  }
  return done === 0 ? text : scrubbed + text.slice(done);
}

const pemBlock = /-----BEGIN [A-Z0-9 ]{1,64}-----(?:.*?-----END [A-Z0-9 ]{1,64}-----|.*)/gs;
const authScheme = /\b(Bearer|Basic)( +)([\w.~+/=-]+)/gi;
const hexKey = /(?<![\w*])(?:[\da-f]{32}|[\da-f]{40}|DDRCM_[A-Z\d]{6,})(?!\w)/gi;
/** A name and what joins it to its value, as in YAML, JSON, a header, a query string or a connection string. */
const assignment = /(?<![\w.-])([\w.-]+)(\\?["']?[ \t]{0,8}[:=][ \t]*)/g;
const quotedValue = /"(?:[^"\\\n]|\\.){0,4096}"|'[^'\n]{0,4096}'|\\"[^\\\n]{0,4096}\\"/y;

/** Masks secrets in free text: log lines, error messages, URLs, and YAML or JSON. */
export function scrubText(text: string): string {
  return scrubFreeText(text, { extraKeys: [] });
}

function scrubFreeText(text: string, how: Scrubbing): string {
  if (text.length < 5 || handle.test(text)) return text;
  const plain = text
    .replace(pemBlock, mask)
    .replace(authScheme, (whole, scheme, gap, token) =>
      isToken(scheme, token) ? scheme + gap + maskValue(token, "secret", how) : whole,
    )
    .replace(hexKey, keepTail);
  return maskUrls(maskAssignments(plain, how), urlInText, how);
}

function isToken(scheme: string, token: string): boolean {
  // "basic" is also an everyday word, and Base64 of `user:password` is hardly ever one.
  const isProse = scheme.toLowerCase() === "basic" && (token.length < 8 || /^.[a-z.-]*$/.test(token));
  return !isProse && token !== "ENC";
}

function maskAssignments(text: string, how: Scrubbing): string {
  let scrubbed = "";
  let done = 0;
  assignment.lastIndex = 0;
  for (let match = assignment.exec(text); match !== null; match = assignment.exec(text)) {
    const [, name = "", joint = ""] = match;
    const kind = kindOfKey(name, []);
    if (kind === undefined || (joint === ":" && isAddress(text, match.index, assignment.lastIndex))) continue;
    const [start, end] = valueSpan(text, assignment.lastIndex, joint, match.index);
    const value = text.slice(start, end);
    const isMasked = kind === "vendor" && /^\*+\w{5}$/.test(value);
    const gap = value.startsWith("\n") && joint === ":" ? " " : "";
    scrubbed += text.slice(done, start) + gap + (isMasked ? value : maskValue(value, kind, how));
    done = assignment.lastIndex = end;
  }
  return scrubbed + text.slice(done);
}

/** In `http://passport:8080` and `tcp_check:compass:1f`, the word before the colon is no key. */
function isAddress(text: string, start: number, end: number): boolean {
  return /[/@:]/.test(text[start - 1] ?? "") || /^\d{1,5}(\/|$)/.test(text.slice(end, end + 6));
}

/** A value is what its quotes hold; else, after `=`, one word; else the rest of the line, or a block under it. */
function valueSpan(text: string, start: number, joint: string, keyStart: number): [start: number, end: number] {
  const endOf = (pattern: RegExp): number | undefined => {
    pattern.lastIndex = start;
    return pattern.test(text) ? pattern.lastIndex : undefined;
  };
  const closed = endOf(quotedValue);
  if (closed !== undefined) {
    const quote = text[start] === "\\" ? 2 : 1;
    return [start + quote, closed - quote];
  }
  if (joint.includes("=")) return [start, endOf(/["']?[^\s&;"']*/y) ?? start];
  if (/["']/.test(joint) && !/["'[{\\]/.test(text[start] ?? "")) return [start, endOf(/[^\s,}\]]*/y) ?? start];
  let end = endOf(/[^\n]*/y) ?? start;
  if (!/^([|>][-+\d]*)?$/.test(text.slice(start, end))) return [start, end];
  const column = keyStart - text.lastIndexOf("\n", keyStart) - 1;
  const line = /\n+( *)(- )?[^\n]*/y;
  line.lastIndex = end;
  for (let next = line.exec(text); next !== null; next = line.exec(text)) {
    if ((next[1] ?? "").length + (next[2] === undefined ? 0 : 1) <= column) break;
    end = line.lastIndex;
  }
  return [start, end];
}
