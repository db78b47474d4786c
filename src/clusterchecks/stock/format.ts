import type { Check } from "../../integration/check.js";
import { hashNumber } from "../../integration/hash.js";
import { canonicalJson, type Value } from "../../integration/value.js";
import { isAtHome, patchCheck } from "../patch.js";

/** The text around an instance in Datadog's JSON form of a config. The instances of one config share it. */
interface Frame {
  readonly head: string;
  readonly tail: string;
  readonly atHome: boolean;
  /** A hash of the fields that the digest leaves out. */
  readonly mark: number;
}

/** One check on a stock Agent's list. It never changes, so a reply that takes a while stays true to its hash. */
export interface Listing {
  /** With its secrets revealed, and not yet patched. */
  readonly check: Check;
  readonly frame: Frame;
  /** Two 26-bit halves of a hash of its bytes. Small integers take no memory of their own. */
  readonly high: number;
  readonly low: number;
  /** Base64, kept from the first reply: an Agent fetches its whole list again after any change. */
  instance: string | undefined;
}

export const halfMask = 2 ** 26 - 1;
const pieceBytes = 64 * 1024;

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
    const high = Number.parseInt(digest.slice(0, 7), 16) & halfMask;
    const low = (Number.parseInt(digest.slice(7, 14), 16) ^ frame.mark) & halfMask;
    this.#last = { check, frame, high, low, instance: undefined };
    return this.#last;
  }

  /** The check with the bytes that an Agent gets. */
  patched({ check, frame }: Listing): Check {
    return patchCheck(check, this.#tags, frame.atHome ? check.nodeName : "");
  }

  /** A whole `configs` reply, in pieces. */
  *reply(lastChange: number, listings: Listing[]): Iterable<Uint8Array> {
    listings.sort((a, b) => a.high - b.high || a.low - b.low);
    let text = `{"last_change":${lastChange},"configs":[`;
    let comma = "";
    for (const listing of listings) {
      listing.instance ??= base64(this.patched(listing).instance);
      text += comma + listing.frame.head + listing.instance + listing.frame.tail;
      comma = ",";
      if (text.length < pieceBytes) continue;
      yield Buffer.from(text, "latin1");
      text = "";
    }
    yield Buffer.from(`${text}]}`, "latin1");
  }
}

/** One patched check as a config. */
export function configJson(check: Check): string {
  const { head, tail } = frameOf(check, check.nodeName !== "");
  return head + base64(check.instance) + tail;
}

/** Agents read it as YAML, which refuses these characters or takes them for line breaks unless they are escaped. */
export function documentOf(value: Value): string {
  return canonicalJson(value).replace(/[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g, escaped);
}

function base64(value: Value): string {
  return Buffer.from(documentOf(value)).toString("base64");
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

/** Both parts are ASCII. */
function frameOf(check: Check, atHome: boolean): Frame {
  const rest = {
    init_config: check.initConfig === null ? null : base64(check.initConfig),
    metric_config: null,
    logs: null,
    ad_identifiers: atHome && check.adIdentifiers.length > 0 ? check.adIdentifiers : null,
    advanced_ad_identifiers: null,
    provider: check.provider,
    service_id: check.serviceId,
    cluster_check: false,
    node_name: atHome ? check.nodeName : "",
    source: check.source,
    ignore_autodiscovery_tags: false,
    metrics_excluded: false,
    logs_excluded: false,
  };
  const ascii = (data: unknown): string => JSON.stringify(data).replace(/[\x80-\uffff]/g, escaped);
  const tail = `"],${ascii(rest).slice(1)}`;
  return { head: `{"check_name":${ascii(check.name)},"instances":["`, tail, atHome, mark: hashNumber(tail) & halfMask };
}
