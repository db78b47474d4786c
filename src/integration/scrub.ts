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

/** A few option names come up in every instance. Words of free text are not kept, since each holds on to its text. */
const kindsByOption = new Map<string, KeyKind>();

function kindOfOption(name: string, extraKeys: readonly string[]): KeyKind {
  if (extraKeys.length > 0 || name.length > 64) return kindOfKey(name, extraKeys);
  if (kindsByOption.size >= 1000) kindsByOption.clear();
  if (!kindsByOption.has(name)) kindsByOption.set(name, kindOfKey(name, []));
  return kindsByOption.get(name);
}

export function isSecretKey(key: string): boolean {
  return kindOfKey(key, []) !== undefined;
}

/** Datadog's API and application keys keep their last five characters, by which its site lists them. */
function maskValue(text: string, kind: "secret" | "vendor"): string {
  if (text === "" || handle.test(text)) return text;
  return kind === "vendor" && (text.length === 32 || text.length === 40) ? keepTail(text) : mask;
}

function keepTail(text: string): string {
  return text.slice(-5).padStart(text.length, "*");
}

/** Masks the values of secret keys and of `extraKeys`, at any depth, and secrets inside other strings. */
export function scrubValue(value: Value, extraKeys: readonly string[] = []): Value {
  if (typeof value === "string") return scrubText(value);
  if (isList(value)) return value.map((item, index) => scrubItem(item, value[index - 1], extraKeys));
  if (!isMapping(value)) return value;
  const scrubbed: Record<string, Value> = {};
  for (const [key, item] of Object.entries(value)) {
    const kind = kindOfOption(key, extraKeys);
    // A switch, such as `bypass_cache: true`, is no secret.
    if (kind === undefined || item === null || typeof item === "boolean") {
      setKey(scrubbed, key, scrubValue(item, extraKeys));
    } else setKey(scrubbed, key, typeof item === "string" ? maskValue(item, kind) : mask);
  }
  return scrubbed;
}

/** In a command's arguments, a secret follows its flag. */
function scrubItem(item: Value, previous: Value | undefined, extraKeys: readonly string[]): Value {
  const isFlag = typeof previous === "string" && /^--?[\w-]+$/.test(previous);
  const kind = isFlag ? kindOfKey(previous.replace(/^-+/, ""), extraKeys) : undefined;
  return kind === undefined ? scrubValue(item, extraKeys) : maskValue(String(item), kind);
}

const pemBlock = /-----BEGIN [A-Z0-9 ]{1,64}-----(?:.*?-----END [A-Z0-9 ]{1,64}-----|.*)/gs;
const urlAuthority = /:\/\/[^\s/]+/g;
const authScheme = /\b(Bearer|Basic)( +)([\w.~+/=-]+)/gi;
const hexKey = /(?<![\w*])(?:[\da-f]{32}|[\da-f]{40}|DDRCM_[A-Z\d]{6,})(?!\w)/gi;
/** A name and what joins it to its value, as in YAML, JSON, a header, a query string or a connection string. */
const assignment = /(?<![\w.-])([\w.-]+)(\\?["']?[ \t]{0,8}[:=][ \t]*)/g;
const quotedValue = /"(?:[^"\\\n]|\\.){0,4096}"|'[^'\n]{0,4096}'|\\"[^\\\n]{0,4096}\\"/y;

/** Masks secrets in free text: log lines, error messages, URLs, and YAML or JSON. */
export function scrubText(text: string): string {
  if (text.length < 5 || handle.test(text)) return text;
  const plain = text
    .replace(pemBlock, mask)
    .replace(urlAuthority, maskUserInfo)
    .replace(authScheme, maskCredentials)
    .replace(hexKey, keepTail);
  return maskAssignments(plain);
}

function maskUserInfo(authority: string): string {
  const [colon, at] = [authority.indexOf(":", 1), authority.lastIndexOf("@")];
  if (colon < 0 || at <= colon + 1) return authority;
  return authority.slice(0, colon + 1) + mask + authority.slice(at);
}

function maskCredentials(whole: string, scheme: string, gap: string, token: string): string {
  // "basic" is also an everyday word, and Base64 of `user:password` is hardly ever one.
  const isProse = scheme.toLowerCase() === "basic" && (token.length < 8 || /^.[a-z.-]*$/.test(token));
  return isProse || token === "ENC" ? whole : scheme + gap + mask;
}

function maskAssignments(text: string): string {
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
    scrubbed +=
      text.slice(done, start) +
      (value.startsWith("\n") && joint === ":" ? " " : "") +
      (isMasked ? value : maskValue(value, kind));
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
