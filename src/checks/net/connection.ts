import type { X509Certificate } from "node:crypto";
import { isIP, Socket, type SocketConnectOpts } from "node:net";
import { connect, type SecureContext } from "node:tls";
import { messageOf } from "../../runtime/errors.js";
import { Deadline } from "./deadline.js";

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

/** Each of a host's addresses gets an equal share of the timeout, but no less than this. */
const shortestAttemptMs = 2000;

/** A TCP connection that carries one request and its answer at a time, and can be upgraded to TLS. */
export class Connection {
  readonly #onEnd = (): void => this.#onData(undefined);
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

  /** Tries the addresses in turn. */
  static openFirst(hosts: readonly string[], port: number, timeoutMs: number, deadline: Deadline): Promise<Connection> {
    if (hosts.length === 1) return Connection.open({ host: hosts[0], port }, deadline);
    const attemptMs = Math.max(timeoutMs / hosts.length, shortestAttemptMs);
    return deadline.race(async (signal) => {
      const failures: unknown[] = [];
      for (const host of hosts) {
        try {
          const step = `a connection to ${host} on port ${port}`;
          return await Deadline.within(signal, attemptMs, step, (attempt) => Connection.open({ host, port }, attempt));
        } catch (error) {
          signal.throwIfAborted();
          failures.push(error);
        }
      }
      throw new AggregateError(failures, failures.map(messageOf).join("; "));
    });
  }

  /** Sends `request` and reads the answer. */
  talk<T>(request: Uint8Array | undefined, read: Reader<T>, deadline: Deadline, step?: string): Promise<T> {
    return this.#wait(deadline, step, (resolve) => {
      this.#receive = (chunk) => {
        const result = read(chunk);
        if (result === undefined) return;
        this.#receive = undefined;
        resolve(result);
      };
      if (request) this.#socket.write(request);
    });
  }

  /** Sends a message to which the server gives no answer. */
  send(bytes: Uint8Array): void {
    this.#socket.write(bytes);
  }

  /** It accepts any certificate, so the caller must check the handshake before it sends anything. */
  async startTls(
    serverName: string,
    secureContext: SecureContext,
    deadline: Deadline,
    protocols?: string[],
  ): Promise<Handshake> {
    this.handshake = await this.#wait<Handshake>(deadline, "the TLS handshake", (resolve) => {
      const socket = connect({
        socket: this.#socket,
        secureContext,
        ALPNProtocols: protocols,
        servername: isIP(serverName) ? "" : serverName.replace(/\.$/, ""),
        rejectUnauthorized: false,
        checkServerIdentity: () => undefined,
      });
      this.#socket = this.#watch(socket);
      socket.once("secureConnect", () => {
        const certificate = socket.getPeerX509Certificate();
        const chainFault = socket.authorized ? undefined : String(socket.authorizationError);
        if (certificate) resolve({ certificate, protocol: socket.getProtocol() ?? "unknown", chainFault });
        else this.#abort(new TlsError("The server showed no certificate"));
      });
    });
    return this.handshake;
  }

  /** Hands the socket, paused, to a client that reads it itself. */
  detach(): Socket {
    return this.#socket.pause().removeAllListeners("data").off("end", this.#onEnd);
  }

  close(): void {
    this.#closed = true;
    this.#receive = undefined;
    this.#socket.destroy();
  }

  /** Any failure closes the connection. */
  async #wait<T>(
    deadline: Deadline,
    step: string | undefined,
    start: (resolve: (value: T) => void) => void,
  ): Promise<T> {
    try {
      return await deadline.wait((resolve, reject) => {
        if (this.#closed) throw closedEarly();
        this.#fail = reject;
        start(resolve);
        return () => this.close();
      }, step);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  #watch(socket: Socket): Socket {
    return socket
      .on("error", (error) => this.#abort(readable(error)))
      .on("data", (chunk) => this.#onData(chunk))
      .on("end", this.#onEnd);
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
