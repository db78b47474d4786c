import { codeOf, messageOf, UserError } from "../runtime/errors.js";

/** One line on why a call to the cluster agent at `url` got no reply, with the fix. */
export function explainNoReply(error: unknown, url: string): string {
  if (error instanceof UserError) return error.message;
  const code = codeOf(error) ?? "";
  if (code === "ECONNREFUSED")
    return `Muster is not running at ${url} (connection refused). Start it with "muster start", or give --state-dir or --url.`;
  if (code === "EPROTO" || code === "ERR_SSL_WRONG_VERSION_NUMBER")
    return `${url} does not speak the cluster agent's TLS. Give its HTTPS port, 5005 by default, and not a metrics port.`;
  if (code === "CERT_HAS_EXPIRED" || code === "CERT_NOT_YET_VALID")
    return `The certificate of ${url}, or that of its authority, is not valid now (${messageOf(error)}). Renew it, or correct this machine's clock.`;
  if (/CERT|SIGNATURE|ISSUER/.test(code)) {
    return `The certificate of ${url} is not trusted (${messageOf(error).split(/[;\n]/)[0]}). Give the cluster agent's --state-dir, or set cluster_agent.ca_file to the tls.crt in it.`;
  }
  return `Cannot reach the cluster agent at ${url}: ${messageOf(error).split("\n")[0]}. Check that it is running, and its address.`;
}
