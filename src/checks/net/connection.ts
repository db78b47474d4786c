import type { X509Certificate } from "node:crypto";
import { isIP, Socket, type SocketConnectOpts } from "node:net";
import { connect, type SecureContext, type TLSSocket } from "node:tls";
import type { Deadline } from "./deadline.js";

/** The outcome of a TLS handshake. The caller still has to decide whether to trust it. */
export interface Handshake {
  readonly certificate: X509Certificate;
  /** As in `TLSv1.3`. */
  readonly protocol: string;
  /** OpenSSL's code for why the chain is not trusted, such as `CERT_HAS_EXPIRED`. */
  readonly chainFault: string | undefined;
}

/** The handshake failed, or its certificate was refused. */
export class TlsError extends Error {}

/** Gets each chunk, and then undefined if the peer closes. It returns its result once it has read enough. */
type Reader<T> = (chunk: Buffer | undefined) => T | undefined;

/** A TCP connection that carries one request and its answer at a time, and can be upgraded to TLS. */
export class Connection {
  #socket: Socket = this.#watch(new Socket());
  #receive: ((chunk: Buffer | undefined) => void) | undefined;
  #fail: ((error: unknown) => void) | undefined;
  #closed = false;
  handshake: Handshake | undefined;

  static open(target: SocketConnectOpts, deadline: Deadline): Promise<Connection> {
    return deadline.wait((resolve, reject) => {
      const connection = new Connection();
      connection.#fail = reject;
      connection.#socket.connect(target, () => resolve(connection));
      return () => connection.close();
    });
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** Sends `request` and reads the answer. Any failure closes the connection. */
  talk<T>(request: Uint8Array | undefined, read: Reader<T>, deadline: Deadline, step?: string): Promise<T> {
    return deadline.wait((resolve, reject) => {
      if (this.#closed) throw closedEarly();
      this.#fail = reject;
      this.#receive = (chunk) => {
        const result = read(chunk);
        if (result === undefined) return;
        this.#receive = undefined;
        resolve(result);
      };
      if (request) this.#socket.write(request);
      return () => this.close();
    }, step);
  }

  /** Sends a message to which the server gives no answer. */
  send(bytes: Uint8Array): void {
    this.#socket.write(bytes);
  }

  /** It accepts any certificate, so the caller must check the handshake before it sends anything. */
  async startTls(serverName: string, secureContext: SecureContext, deadline: Deadline): Promise<Handshake> {
    this.handshake = await deadline.wait<Handshake>((resolve, reject) => {
      if (this.#closed) throw closedEarly();
      this.#fail = reject;
      const socket = connect({
        socket: this.#socket,
        secureContext,
        servername: isIP(serverName) ? "" : serverName.replace(/\.$/, ""),
        rejectUnauthorized: false,
        checkServerIdentity: () => undefined,
      });
      this.#socket = this.#watch(socket);
      socket.once("secureConnect", () => {
        const handshake = handshakeOf(socket);
        if (handshake) resolve(handshake);
        else this.#abort(new TlsError("The server showed no certificate"));
      });
      return () => this.close();
    }, "the TLS handshake");
    return this.handshake;
  }

  close(): void {
    this.#closed = true;
    this.#receive = undefined;
    this.#socket.destroy();
  }

  #watch(socket: Socket): Socket {
    return socket
      .on("error", (error) => this.#abort(readable(error)))
      .on("data", (chunk) => this.#onData(chunk))
      .on("end", () => this.#onData(undefined));
  }

  #onData(chunk: Buffer | undefined): void {
    const expected = this.#receive !== undefined;
    try {
      this.#receive?.(chunk);
    } catch (error) {
      this.#abort(error);
    }
    if (!this.#closed && (chunk === undefined || !expected)) this.#abort(closedEarly());
  }

  #abort(error: unknown): void {
    this.#fail?.(error);
    this.close();
  }
}

export function handshakeOf(socket: TLSSocket): Handshake | undefined {
  const certificate = socket.getPeerX509Certificate();
  const chainFault = socket.authorized ? undefined : String(socket.authorizationError);
  return certificate && { certificate, protocol: socket.getProtocol() ?? "unknown", chainFault };
}

function closedEarly(): Error {
  return new Error("The server closed the connection before it had answered in full");
}

/** OpenSSL's own message is mostly a source file and a line number. */
export function readable(error: Error): Error {
  const reason = /SSL routines:[^:]*:([^:]+)/.exec(error.message)?.[1];
  if (reason === undefined) return error;
  const hint = /wrong version number|packet length too long/.test(reason) ? ". The port may not speak TLS" : "";
  return new TlsError(`TLS failed: ${reason}${hint}`);
}
