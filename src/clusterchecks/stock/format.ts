import type { Check } from "../../integration/check.js";
import { hasPlainSecret } from "../../integration/scrub.js";
import { isAtHome, patchCheck, patchOf } from "../../runner/patch.js";
import { base64Of } from "./document.js";
import { type Frame, Framer, halfMask, writeConfig } from "./frame.js";
import type { Page } from "./pages.js";

/** One check on a stock Agent's list. Its bytes never change, so a reply that takes a while stays true to its hash. */
export interface Listing {
  /** With its secrets revealed, and not yet patched. */
  readonly check: Check;
  readonly secret: boolean;
  /** Only listings of one group share a page, so a plain password is compressed with no other tenant's text. */
  readonly group: string;
  readonly frame: Frame;
  /** Two 26-bit halves of a hash of its bytes. Small integers take no memory of their own. */
  readonly high: number;
  readonly low: number;
  /** Written by `Pages`. */
  page: Page | undefined;
}

/** Writes checks as Datadog's configs, one instance each. Equal input gives equal bytes on every replica. */
export class StockFormat {
  readonly #tags: readonly string[];
  readonly #framer = new Framer();

  constructor(tags: readonly string[]) {
    this.#tags = tags;
  }

  /** `digest` stands for the content, which for a check with secrets is more than its own digest says. */
  listing(check: Check, node: string, digest = check.digest): Listing {
    const frame = this.#framer.frameOf(check, isAtHome(check, node));
    const high = halfAt(digest, 0);
    const low = halfAt(digest, 7) ^ frame.mark;
    const secret = digest !== check.digest;
    const isPrivate = !secret && (hasPlainSecret(check.instance) || hasPlainSecret(check.initConfig));
    const group = secret ? "revealed" : isPrivate ? `tenant:${check.tenant}` : "";
    return { check, secret, group, frame, high, low, page: undefined };
  }

  /** The check with the bytes that an Agent gets. */
  patched({ check, frame }: Listing): Check {
    return patchCheck(check, this.#tags, frame.atHome ? check.nodeName : "");
  }

  /** Adds the pieces of its config to `parts`, and returns how long they are. */
  write(parts: string[], { check, frame }: Listing): number {
    const patch = patchOf(check, this.#tags, frame.atHome ? check.nodeName : "");
    return writeConfig(parts, frame, base64Of(check.instance, patch));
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
  const parts: string[] = [];
  writeConfig(parts, new Framer().frameOf(check, check.nodeName !== ""), base64Of(check.instance));
  return parts.join("");
}
