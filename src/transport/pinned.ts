import { isIP } from "node:net";
import type { Duplex } from "node:stream";
import { connect, createSecureContext, type SecureContext } from "node:tls";
import { urlToHttpOptions } from "node:url";
import type { LeaderAddress } from "../state/leadership.js";

/**
 * A connection gets 1 s, and with its handshake 5 s, since a busy leader may have many others to accept first. Time is
 * counted in ticks, so that a stall of this process is not blamed on the leader.
 */
const deadline = { connectTicks: 10, handshakeTicks: 50, tickMs: 100 };

/** All connections share this context. It trusts no authority, since only the fingerprint identifies the leader. */
let secureContext: SecureContext | undefined;

/** A connection for HTTP/2. It resolves only once the peer has shown the certificate that the Lease names. */
export function connectPinned({ url, fingerprint }: LeaderAddress, giveUp: AbortSignal): Promise<Duplex> {
  return new Promise((resolve, reject) => {
    const { hostname, port } = urlToHttpOptions(new URL(url));
    const host = String(hostname);
    secureContext ??= createSecureContext({ ca: [] });
    const place = { host, port: Number(port ?? 443), servername: isIP(host) ? undefined : host };
    const socket = connect({ ...place, ALPNProtocols: ["h2"], secureContext, rejectUnauthorized: false });
    let ticks = 0;
    const timer = setInterval(() => {
      if (giveUp.aborted) socket.destroy(giveUp.reason);
      if (++ticks < (socket.connecting ? deadline.connectTicks : deadline.handshakeTicks)) return;
      socket.destroy(new Error(`the ${socket.connecting ? "connection" : "TLS handshake"} timed out`));
    }, deadline.tickMs);
    socket.on("error", reject).once("close", () => clearInterval(timer));
    socket.once("secureConnect", () => {
      clearInterval(timer);
      if (socket.getPeerCertificate().fingerprint256 === fingerprint) resolve(socket.setNoDelay());
      else socket.destroy(new Error("its certificate is not the one that its Lease names"));
    });
  });
}
