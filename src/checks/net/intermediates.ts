import { X509Certificate } from "node:crypto";
import { certificatesIn } from "../../runtime/authorities.js";
import { timerMs } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { childController } from "../../runtime/loops.js";
import type { Handshake } from "./connection.js";

interface IntermediatesOptions {
  download(url: URL, signal: AbortSignal): Promise<Buffer>;
  warn(text: string): void;
  /** For all the downloads of one chain. */
  readonly timeoutMs: number;
  readonly keepMs: number;
}

const missingIssuer = /^UNABLE_TO_(VERIFY_LEAF_SIGNATURE|GET_ISSUER_CERT)/;
/** The limit for one chain. The URLs come from a certificate that is not trusted yet, so it must not cause much work. */
const mostDownloads = 5;
const mostKept = 10;

/** The certificates that one check has fetched because its servers do not send them. */
export class Intermediates {
  readonly #options: IntermediatesOptions;
  #kept: readonly string[] = [];
  #staleAtMs = 0;

  constructor(options: IntermediatesOptions) {
    this.#options = options;
  }

  /**
   * Calls `attempt` with the certificates that are kept, in PEM. If its handshake then lacks an issuer, it follows the
   * issuer URLs and calls it once more.
   */
  async complete<T extends { readonly handshake?: Handshake }>(
    attempt: (intermediates: readonly string[]) => Promise<T>,
    signal: AbortSignal,
  ): Promise<T> {
    const kept = performance.now() < this.#staleAtMs ? this.#kept : [];
    const first = await attempt(kept);
    if (first.handshake?.chainFault === undefined) return first;
    // OpenSSL prefers a kept certificate to the one that the server sends, even when it has expired.
    this.#kept = [];
    if (!missingIssuer.test(first.handshake.chainFault))
      return kept.length > 0 ? this.complete(attempt, signal) : first;

    const { chain, failure } = await this.#fetchChain(first.handshake.certificate, signal);
    const intermediates = [...new Set([...chain, ...kept])].slice(0, mostKept);
    const second = chain.length === 0 ? first : await attempt(intermediates);
    if (second.handshake?.chainFault === undefined) {
      this.#kept = intermediates;
      this.#staleAtMs = performance.now() + this.#options.keepMs;
    } else if (failure !== undefined) this.#options.warn(failure);
    return second;
  }

  async #fetchChain(leaf: X509Certificate, signal: AbortSignal): Promise<{ chain: string[]; failure?: string }> {
    const { download, timeoutMs } = this.#options;
    const limit = childController(signal);
    const timer = setTimeout(() => limit.abort(new Error(`Timed out after ${timeoutMs / 1000} s`)), timerMs(timeoutMs));
    const chain: X509Certificate[] = [];
    let urls = issuerUrls(leaf);
    let failure: string | undefined;
    for (let downloads = 0; urls[0] !== undefined && downloads < mostDownloads; downloads++) {
      const [url, ...others] = urls;
      urls = others;
      try {
        const fetched = parseCertificates(await download(new URL(url), limit.signal));
        const issuers = issuersAmong(fetched, chain.at(-1) ?? leaf);
        chain.push(...issuers);
        if (issuers.length > 0) urls = issuerUrls(chain.at(-1) ?? leaf);
      } catch (error) {
        failure ??= `The issuer's certificate at ${url.slice(0, 200)} could not be fetched: ${messageOf(error)}`;
      }
    }
    clearTimeout(timer);
    limit.abort();
    signal.throwIfAborted();
    return { chain: chain.map(String), failure };
  }
}

function issuerUrls({ infoAccess = "" }: X509Certificate): string[] {
  return infoAccess.match(/(?<=^CA Issuers - URI:)https?:\/\/\S+$/gm) ?? [];
}

/** One in DER, or any number in PEM. */
function parseCertificates(bytes: Buffer): X509Certificate[] {
  const pems = certificatesIn(bytes.toString("latin1")).slice(0, mostKept);
  return (pems.length > 0 ? pems : [bytes]).map((one) => new X509Certificate(one));
}

/**
 * The issuer of `child`, then that one's, and so on. A root is left out: these join the trusted authorities, and
 * OpenSSL accepts any chain that ends in a self-signed one of those.
 */
function issuersAmong(candidates: readonly X509Certificate[], child: X509Certificate): X509Certificate[] {
  const issuer = candidates.find((one) => one.ca && child.checkIssued(one));
  if (issuer === undefined || issuer.subject === issuer.issuer || issuer.checkIssued(issuer)) return [];
  const others = candidates.filter((one) => one !== issuer);
  return [issuer, ...issuersAmong(others, issuer)];
}
