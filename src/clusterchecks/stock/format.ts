import type { Check } from "../../integration/check.js";
import { hashNumber } from "../../integration/hash.js";
import { JsonWriter } from "../../integration/json-writer.js";
import type { Mapping, Value } from "../../integration/value.js";
import { isAtHome, patchCheck, patchOf } from "../patch.js";
import type { Page } from "./pages.js";

/** The text around an instance in Datadog's JSON form of a config. The instances of one config share it. */
interface Frame {
  /** It begins with a comma. */
  readonly head: string;
  readonly tail: string;
  readonly source: string;
  readonly atHome: boolean;
  /** A hash of the fields that the digest leaves out. */
  readonly mark: number;
}

/** One check on a stock Agent's list. Its bytes never change, so a reply that takes a while stays true to its hash. */
export interface Listing {
  /** With its secrets revealed, and not yet patched. */
  readonly check: Check;
  readonly secret: boolean;
  readonly frame: Frame;
  /** Two 26-bit halves of a hash of its bytes. Small integers take no memory of their own. */
  readonly high: number;
  readonly low: number;
  /** Written by `Pages`. */
  page: Page | undefined;
}

export const halfMask = 2 ** 26 - 1;

/** Writes checks as Datadog's configs, one instance each. Equal input gives equal bytes on every replica. */
export class StockFormat {
  readonly #tags: readonly string[];
  #last: Listing | undefined;

  constructor(tags: readonly string[]) {
    this.#tags = tags;
  }

  /** `digest` stands for the content, which for a check with secrets is more than its own digest says. */
  listing(check: Check, node: string, digest = check.digest): Listing {
    const atHome = isAtHome(check, node);
    const last = this.#last;
    const frame = last?.frame.atHome === atHome && areSiblings(last.check, check) ? last.frame : frameOf(check, atHome);
    const high = halfAt(digest, 0);
    const low = halfAt(digest, 7) ^ frame.mark;
    this.#last = { check, secret: digest !== check.digest, frame, high, low, page: undefined };
    return this.#last;
  }

  /** The check with the bytes that an Agent gets. */
  patched({ check, frame }: Listing): Check {
    return patchCheck(check, this.#tags, frame.atHome ? check.nodeName : "");
  }

  /** What stands between its frame's head and tail. */
  instance({ check, frame }: Listing): string {
    return base64(check.instance, patchOf(check, this.#tags, frame.atHome ? check.nodeName : ""));
  }
}

/** Seven hex digits, as 26 bits. */
function halfAt(digest: string, start: number): number {
  let half = 0;
  for (let index = start; index < start + 7; index++) {
    const code = digest.charCodeAt(index);
    half = (half << 4) | ((code & 15) + (code >> 6) * 9);
  }
  return half & halfMask;
}

/** One patched check as a config. */
export function configJson(check: Check): string {
  const { head, tail } = frameOf(check, check.nodeName !== "");
  return head.slice(1) + base64(check.instance) + tail;
}

/** Agents read it as YAML, which refuses these characters or takes them for line breaks unless they are escaped. */
const writer = new JsonWriter((text) =>
  JSON.stringify(text).replace(/[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g, escaped),
);

export function documentOf(value: Value): string {
  return writer.rewind().value(value).toString();
}

function base64(value: Value, overrides?: Mapping): string {
  return writer.rewind().value(value, overrides).toString("base64");
}

function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

function areSiblings(a: Check, b: Check): boolean {
  return (
    a.source === b.source &&
    a.serviceId === b.serviceId &&
    a.name === b.name &&
    a.provider === b.provider &&
    a.initConfig === b.initConfig &&
    a.nodeName === b.nodeName &&
    a.adIdentifiers === b.adIdentifiers
  );
}

function asciiJson(value: string | readonly string[]): string {
  if (typeof value === "string" && /^[ !#-[\]-~]*$/.test(value)) return `"${value}"`;
  return JSON.stringify(value).replace(/[\x80-\uffff]/g, escaped);
}

/** Both parts are ASCII. */
function frameOf(check: Check, atHome: boolean): Frame {
  const { initConfig, adIdentifiers } = check;
  const init = initConfig === null ? "null" : `"${base64(initConfig)}"`;
  const identifiers = atHome && adIdentifiers.length > 0 ? asciiJson(adIdentifiers) : "null";
  const tail =
    `"],"init_config":${init},"metric_config":null,"logs":null,"ad_identifiers":${identifiers}` +
    `,"advanced_ad_identifiers":null,"provider":${asciiJson(check.provider)},"service_id":${asciiJson(check.serviceId)}` +
    `,"cluster_check":false,"node_name":${asciiJson(atHome ? check.nodeName : "")},"source":${asciiJson(check.source)}` +
    `,"ignore_autodiscovery_tags":false,"metrics_excluded":false,"logs_excluded":false}`;
  return { head: headOf(check.name), tail, source: check.source, atHome, mark: hashNumber(tail) & halfMask };
}

let lastHead = { name: "", head: ',{"check_name":"","instances":["' };

/** Neighbours mostly share one string. */
function headOf(name: string): string {
  if (name !== lastHead.name)
    lastHead = { name, head: [',{"check_name":', asciiJson(name), ',"instances":["'].join("") };
  return lastHead.head;
}
