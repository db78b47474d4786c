import { isIP } from "node:net";
import type { Duplex } from "node:stream";
import { type ConnectionOptions, connect, createSecureContext, type SecureContext } from "node:tls";
import { urlToHttpOptions } from "node:url";
import type { LeaderAddress } from "../state/leadership.js";

/** A connection gets one second. It is counted in ticks, so that a stall of this process is not blamed on the leader. */
const deadline = { ticks: 10, tickMs: 100 };

/** All connections share this context. It trusts no authority, since only the fingerprint identifies the leader. */
let secureContext: SecureContext | undefined;

/** Resolves only once the peer has shown the certificate that the Lease names. */
export function connectPinned({ url, fingerprint }: LeaderAddress, options?: ConnectionOptions): Promise<Duplex> {
  return new Promise((resolve, reject) => {
    const { hostname, port } = urlToHttpOptions(new URL(url));
    const host = String(hostname);
    secureContext ??= createSecureContext({ ca: [] });
    const place = { host, port: Number(port ?? 443), servername: isIP(host) ? undefined : host };
    const socket = connect({ ...options, ...place, secureContext, rejectUnauthorized: false });
    let ticks = 0;
    const timer = setInterval(() => {
      if (++ticks !== deadline.ticks) return;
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
