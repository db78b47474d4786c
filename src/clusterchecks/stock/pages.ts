import { type Block, blockOf, gzipOf } from "../../runtime/gzip.js";
import type { Listing, StockFormat } from "./format.js";

/** About 100 kB of ordinary checks. */
const listingsPerPage = 150;
/** Just short of the size from which V8 maps fresh memory for each string. */
const blockLength = 120 * 1024;

export interface Page {
  readonly listings: Listing[];
  readonly secret: boolean;
  /** Its last one, or that of the page from which its first listing came. */
  print: Print | undefined;
  changed: boolean;
}

/** A page as it was when a reply began. */
interface Print {
  readonly listings: readonly Listing[];
  readonly secret: boolean;
  blocks: readonly Block[] | undefined;
  /** Only in a short list, which a node Agent fetches at every poll. */
  texts: readonly string[] | undefined;
}

/** A `configs` reply. It is of the list as it was, however long the sending takes. */
export interface ListBody {
  readonly isLong: boolean;
  text(): Iterable<string>;
  gzip(): Iterable<Uint8Array>;
}

/**
 * One stock Agent's list. The Agent fetches all of it after any change, so it is kept in pages, and only a page that
 * has changed is written and compressed again. Their order follows from the list's past, and means nothing to an Agent.
 */
export class Pages {
  readonly #pages = new Set<Page>();
  /** By group. The size of compressed text would let a neighbour's author guess at a secret. */
  readonly #withRoom = new Map<string, Page[]>();
  #count = 0;

  add(listing: Listing): void {
    const { secret } = listing;
    const withRoom = this.#withRoom.get(listing.group) ?? [];
    this.#withRoom.set(listing.group, withRoom);
    if (withRoom.length === 0) withRoom.push(emptyPage(secret));
    const page = withRoom[withRoom.length - 1] as Page;
    if (page.listings.length === 0) {
      this.#pages.add(page);
      page.print = listing.page?.print;
    }
    if (page.listings.push(listing) === listingsPerPage) withRoom.pop();
    page.changed = true;
    listing.page = page;
    this.#count++;
  }

  remove(listing: Listing): void {
    const page = listing.page as Page;
    if (page.listings.length === listingsPerPage) this.#withRoom.get(listing.group)?.push(page);
    page.listings.splice(page.listings.indexOf(listing), 1);
    if (page.listings.length === 0) this.#pages.delete(page);
    page.changed = true;
    page.print = listing.page = undefined;
    this.#count--;
  }

  /** The next listing without a secret begins a page. If that becomes a lost Agent's page, it is not written again. */
  turn(): void {
    const withRoom = this.#withRoom.get("");
    if (withRoom?.at(-1)?.listings.length !== 0) withRoom?.push(emptyPage(false));
  }

  /** Its Agent is gone. A check that waits for another must not keep its neighbours' secrets in memory. */
  abandon(): void {
    for (const { secret, listings } of this.#pages)
      if (secret) for (const listing of listings) listing.page = undefined;
  }

  body(lastChange: number, format: StockFormat): ListBody {
    const prints = Array.from(this.#pages, printOf);
    const isLong = this.#count > listingsPerPage;
    const opening = `{"last_change":${lastChange},"configs":[`;
    function* text(): Iterable<string> {
      yield opening;
      for (const print of prints) {
        if (print !== prints[0]) yield ",";
        if (!isLong) print.texts ??= [...textsOf(print, format)];
        yield* print.texts ?? textsOf(print, format);
      }
      yield "]}";
    }
    function* blocks(): Iterable<Block> {
      yield blockOf(Buffer.from(opening));
      comma ??= blockOf(Buffer.from(","));
      for (const print of prints) {
        if (print !== prints[0]) yield comma;
        yield* print.blocks ?? compress(print, format);
      }
      yield blockOf(Buffer.from("]}"));
    }
    return { isLong, text, gzip: () => gzipOf(blocks()) };
  }
}

function emptyPage(secret: boolean): Page {
  return { listings: [], secret, print: undefined, changed: true };
}

function printOf(page: Page): Print {
  const { listings, secret, print, changed } = page;
  page.changed = false;
  const isHere = (listing: Listing): boolean => listing.page === page;
  if (print?.listings.length === listings.length && (!changed || print.listings.every(isHere))) return print;
  page.print = { listings: listings.toSorted(bySource), secret, blocks: undefined, texts: undefined };
  return page.print;
}

/** So a list of one page has the same bytes on every replica. Checks are mostly made in this order. */
function bySource(a: Listing, b: Listing): number {
  if (a.frame.source !== b.frame.source) return a.frame.source < b.frame.source ? -1 : 1;
  return a.high - b.high || a.low - b.low;
}

let comma: Block | undefined;
const scratch = Buffer.allocUnsafeSlow(blockLength);

function* compress(print: Print, format: StockFormat): Iterable<Block> {
  const blocks: Block[] = [];
  for (const text of textsOf(print, format)) {
    const fits = text.length <= scratch.length;
    const bytes = fits ? scratch.subarray(0, scratch.write(text, "latin1")) : Buffer.from(text, "latin1");
    const block = blockOf(bytes, !print.secret);
    blocks.push(block);
    yield block;
  }
  print.blocks = blocks;
}

/** Its configs, with commas between them, in ASCII. A page of long instances comes in several pieces. */
function* textsOf({ listings }: Print, format: StockFormat): Iterable<string> {
  for (let next = 0; next < listings.length; ) {
    const parts: string[] = [];
    for (let length = 0; next < listings.length && length < 0.95 * blockLength; next++) {
      if (next > 0) parts.push(",");
      length += 1 + format.write(parts, listings[next] as Listing);
    }
    yield parts.join("");
  }
}
