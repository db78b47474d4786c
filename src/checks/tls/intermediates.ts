import { X509Certificate } from "node:crypto";
import type { AgentCheck } from "../../collector/agent-check.js";
import { readOptions } from "../../integration/read-options.js";
import { messageOf } from "../../runtime/errors.js";
import { HttpClient, requireSuccess } from "../http/client.js";
import { defaultHeaders } from "../http/plan.js";
import { httpOptions } from "../http/schema.js";
import type { Network } from "../net/network.js";

const longestChain = 4;

/**
 * Follows the issuer URLs from `leaf` upwards, and gives the certificates in PEM. A root is left out: whoever
 * made the leaf chose these URLs, and OpenSSL would trust a self-signed certificate among the authorities.
 */
export async function fetchIntermediates(
  leaf: X509Certificate,
  context: { readonly check: AgentCheck; readonly network: Network; readonly timeout: number },
  signal: AbortSignal,
): Promise<string[]> {
  const { check, network, timeout } = context;
  const options = readOptions(httpOptions, { timeout });
  const chain: string[] = [];
  for (let certificate = leaf; chain.length < longestChain; chain.push(certificate.toString())) {
    const url = /^CA Issuers - URI:(https?:\/\/\S+)$/m.exec(certificate.infoAccess ?? "")?.[1];
    if (url === undefined) break;
    try {
      const request = { url: new URL(url), method: "GET", headers: defaultHeaders };
      const response = await new HttpClient(check, network, options, request, "keep").send(signal);
      certificate = new X509Certificate(requireSuccess(response, "It").body);
    } catch (error) {
      signal.throwIfAborted();
      check.warning(`The issuer's certificate at ${url} could not be fetched: ${messageOf(error)}`);
      break;
    }
    if (certificate.subject === certificate.issuer || certificate.checkIssued(certificate)) break;
  }
  return chain;
}
