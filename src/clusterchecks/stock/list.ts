import type { Check } from "../../integration/check.js";
import { hashNumber, hashText } from "../../integration/hash.js";
import { canonicalJson } from "../../integration/value.js";
import { isAtHome, patchCheck, patchInstance } from "../../runner/patch.js";
import { configJson } from "./format.js";

/** One check on a list. It is replaced and never changed, so a reply that takes a while stays true to its hash. */
interface Item {
  /** With its secrets resolved, and not yet patched. */
  readonly check: Check;
  /** The two halves of a hash of its config. */
  readonly high: number;
  readonly low: number;
}

/** Two halves of 26 bits make a `last_change` that is a safe integer. */
const halfRange = 2 ** 26;
const halfMask = halfRange - 1;

/** The configs that one stock Agent is served, and their hash. */
export class ConfigList {
  readonly #node: string;
  readonly #tags: readonly string[];
  /** By the digest of the check as it was discovered. */
  readonly #items = new Map<string, Item>();
  /** The sums of the items' hashes, so that one change costs the same however long the list is. */
  #high = 0;
  #low: number;

  constructor(node: string, tags: readonly string[]) {
    this.#node = node;
    this.#tags = tags;
    this.#low = hashNumber(JSON.stringify(tags)) & halfMask;
  }

  get size(): number {
    return this.#items.size;
  }

  /**
   * Above zero, and a function of the configs alone, so it is the same under every leader. If a release computed it
   * differently, every Agent would fetch its list again at the upgrade.
   */
  get lastChange(): number {
    return 1 + this.#high * halfRange + this.#low;
  }

  has(digest: string): boolean {
    return this.#items.has(digest);
  }

  /** `resolved` is the check with the values of its secrets, or the check itself if it has none. */
  add(check: Check, resolved: Check): void {
    // A digest covers neither the values of secrets nor where the check came from, but the config has both.
    const content =
      resolved === check
        ? check.digest
        : hashText(check.digest + canonicalJson([resolved.instance, resolved.initConfig]));
    const origin = hashNumber(`${isAtHome(check, this.#node)} ${check.provider}`) ^ hashNumber(check.source);
    const high = Number.parseInt(content.slice(0, 7), 16) & halfMask;
    const low = (Number.parseInt(content.slice(7, 14), 16) ^ origin) & halfMask;
    const item = { check: resolved, high, low };
    this.#items.set(check.digest, item);
    this.#addToHash(item, 1);
  }

  delete(digest: string): void {
    const item = this.#items.get(digest);
    if (item !== undefined) this.#addToHash(item, -1);
    this.#items.delete(digest);
  }

  /** The check as the Agent gets it, if it is on the list. */
  served(digest: string): Check | undefined {
    const item = this.#items.get(digest);
    return item && patchCheck(item.check, this.#tags, this.#node);
  }

  /** The body of a `configs` reply, in pieces. It shows the list as it is now, however long the sending takes. */
  reply(lastChange: number): Iterable<string> {
    return this.#write(lastChange, [...this.#items.values()]);
  }

  *#write(lastChange: number, items: readonly Item[]): Iterable<string> {
    yield `{"last_change":${lastChange},"configs":[`;
    for (const item of items) {
      const { check } = item;
      const instance = patchInstance(check, this.#tags, this.#node);
      yield (item === items[0] ? "" : ",") + configJson(check, isAtHome(check, this.#node), instance);
    }
    yield "]}";
  }

  #addToHash({ high, low }: Item, sign: 1 | -1): void {
    this.#high = (this.#high + sign * high) & halfMask;
    this.#low = (this.#low + sign * low) & halfMask;
  }
}
