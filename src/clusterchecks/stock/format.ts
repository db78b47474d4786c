import type { Check } from "../../integration/check.js";
import { hashNumber } from "../../integration/hash.js";
import { JsonWriter } from "../../integration/json-writer.js";
import type { Value } from "../../integration/value.js";
import { isAtHome, patchCheck, patchInstance } from "../patch.js";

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
  /** Patched, in base64. It is kept, since an Agent fetches its whole list again after any change. */
  readonly instance: string;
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
    const instance = base64(patchInstance(check, this.#tags, node));
    this.#last = { check, frame, high, low, instance };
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
const writer = new JsonWriter((text) =>
  JSON.stringify(text).replace(/[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g, escaped),
);

export function documentOf(value: Value): string {
  return writer.rewind().value(value).toString();
}

function base64(value: Value): string {
  return writer.rewind().value(value).toString("base64");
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

const asciiWriter = new JsonWriter((text) => JSON.stringify(text).replace(/[\x80-\uffff]/g, escaped));

/** Both parts are ASCII. */
function frameOf(check: Check, atHome: boolean): Frame {
  const { name, initConfig, adIdentifiers, nodeName } = check;
  const head = asciiWriter.rewind().ascii('{"check_name":').value(name).ascii(',"instances":["').toString();
  const tail = asciiWriter
    .rewind()
    .ascii('"],"init_config":')
    .value(initConfig === null ? null : base64(initConfig))
    .ascii(',"metric_config":null,"logs":null,"ad_identifiers":')
    .value(atHome && adIdentifiers.length > 0 ? adIdentifiers : null)
    .ascii(',"advanced_ad_identifiers":null,"provider":')
    .value(check.provider)
    .ascii(',"service_id":')
    .value(check.serviceId)
    .ascii(',"cluster_check":false,"node_name":')
    .value(atHome ? nodeName : "")
    .ascii(',"source":')
    .value(check.source)
    .ascii(',"ignore_autodiscovery_tags":false,"metrics_excluded":false,"logs_excluded":false}')
    .toString();
  return { head, tail, atHome, mark: hashNumber(tail) & halfMask };
}
