import type { Status } from "../../collector/report.js";
import type { OptionsOf } from "../../integration/read-options.js";
import { messageOf } from "../../runtime/errors.js";
import type { HttpClient } from "../http/client.js";
import { expiryOf, trustFault } from "../net/certificate.js";
import type { Handshake } from "../net/connection.js";
import { Deadline } from "../net/deadline.js";
import type { NetworkCheck } from "../net/network-check.js";
import type { schema } from "./schema.js";

/**
 * What `http.ssl_cert` says after the client's latest request. `unreachable` is that request's timeout, if it had one.
 * It is reported at once, in place of waiting a second time.
 */
export async function inspectCertificate(
  { network, initConfig }: NetworkCheck,
  { first, plan, firstHandshake, lastHandshake }: HttpClient,
  options: OptionsOf<typeof schema.instance>,
  unreachable: Error | undefined,
  signal: AbortSignal,
): Promise<{ status: Status; message: string; secondsLeft?: number }> {
  if (options.use_cert_from_response && lastHandshake) return expiryOf(lastHandshake.certificate, options);
  const verify = options.tls_verify !== false || Boolean(options.tls_ca_cert);
  if (!verify && !options.tls_retrieve_non_validated_cert) {
    const fix = "Set tls_retrieve_non_validated_cert, or turn off check_certificate_expiration";
    return { status: 3, message: `With tls_verify off, the certificate is not looked at. ${fix}` };
  }
  if (unreachable && !firstHandshake) return { status: 3, message: unreachable.message };

  const name = options.ssl_server_name || (first.tlsName ?? first.host);
  const extraCaPath = initConfig.ca_certs && !options.tls_ca_cert ? String(initConfig.ca_certs) : undefined;
  const shakeHands = async (deadline: Deadline): Promise<Handshake> => {
    const context = await network.shared.tls.get({ ...plan.tls, extraCaPath });
    const connection = await network.connect(first.host, first.port, plan.connectMs, deadline);
    return connection.startTls(name, context, deadline).finally(() => connection.close());
  };
  try {
    // The request's own handshake tells the same as a second one would, at half the cost.
    const own = name === first.tlsName && extraCaPath === undefined ? firstHandshake : undefined;
    const handshake = own ?? (await Deadline.during(signal, shakeHands));
    const message = verify ? trustFault(handshake, options.tls_validate_hostname ? name : undefined) : undefined;
    if (message === undefined) return expiryOf(handshake.certificate, options);
    return handshake.chainFault === "CERT_HAS_EXPIRED"
      ? { status: 2, message, secondsLeft: 0 }
      : { status: 3, message };
  } catch (error) {
    signal.throwIfAborted();
    return { status: 3, message: messageOf(error) };
  }
}
