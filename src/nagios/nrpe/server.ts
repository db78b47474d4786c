import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { createServer as createTlsServer, type Server as TlsServer } from "node:tls";
import { timerMs } from "../../runtime/clock.js";
import { codeOf, messageOf } from "../../runtime/errors.js";
import { type PlainLogger, silentLogger } from "../../runtime/logger.js";
import { childController, untilAborted } from "../../runtime/loops.js";
import { checkOptionNames } from "../../runtime/option-names.js";
import { type PluginResult, statusOf, withoutCutValue } from "../plugin.js";
import { allowedHostsTest } from "./allowed-hosts.js";
import { encodePacket, nrpeCiphers, readPacket, textLimit } from "./packet.js";

/** `signal` aborts when the time is up or the client has gone. A rejection is answered UNKNOWN. */
export type NrpeHandler = (args: readonly string[], signal: AbortSignal) => PluginResult | Promise<PluginResult>;

export interface NrpeServerOptions {
  readonly commands: Readonly<Record<string, NrpeHandler>>;
  /** Default 5666. 0 picks a free one. */
  readonly port?: number;
  /** Default 127.0.0.1. Empty means every address. */
  readonly host?: string;
  /** Addresses, CIDR ranges and names. Default: loopback. */
  readonly allowedHosts?: readonly string[];
  /** Accept `command!arg1!arg2`. Default false. */
  readonly allowArguments?: boolean;
  /**
   * Default true: encrypted but anonymous, as `check_nrpe` expects. With `ca`, clients need a certificate from it.
   * False is plain TCP, for `check_nrpe -n`.
   */
  readonly tls?: boolean | { readonly cert: string; readonly key: string; readonly ca?: string };
  /** Default 60,000. */
  readonly commandTimeoutMs?: number;
  readonly logger?: PlainLogger;
}

const optionNames = ["commands", "host", "port", "allowedHosts", "allowArguments", "commandTimeoutMs", "tls", "logger"];
const queryTimeoutMs = 10_000;
const maxConnections = 256;
const maxArguments = 16;
/** What the real daemon refuses, though no shell is involved here. */
const forbidden = /[|`&><'\\[\]{};\r\n]|\$\(/;

/**
 * Answers `check_nrpe`.
 *
 * ```js
 * const server = new NrpeServer({ commands: { check_queue: () => ({ status: 0, output: "OK | length=3" }) } });
 * await server.listen();
 * ```
 */
export class NrpeServer {
  readonly #options: NrpeServerOptions;
  readonly #log: PlainLogger;
  readonly #isAllowed: (address: string) => Promise<boolean>;
  /** The TLS server does not listen. `#admit` hands it the connections of allowed hosts. */
  readonly #tls: TlsServer | undefined;
  readonly #server: Server = createServer({ pauseOnConnect: true }, (socket) => void this.#admit(socket));
  readonly #sockets = new Set<Socket>();

  constructor(options: NrpeServerOptions) {
    checkOptionNames("NrpeServer", options, optionNames);
    const { tls = true, allowedHosts = ["127.0.0.1", "::1"] } = options;
    this.#options = options;
    this.#log = options.logger ?? silentLogger;
    this.#isAllowed = allowedHostsTest(allowedHosts);
    // TLS 1.3 has no anonymous suites.
    const anonymous = { ciphers: nrpeCiphers, maxVersion: "TLSv1.2", dhparam: "auto", honorCipherOrder: true } as const;
    if (tls !== false) {
      const secure = tls === true ? anonymous : { ...tls, requestCert: tls.ca !== undefined };
      this.#tls = createTlsServer({ ...secure, handshakeTimeout: queryTimeoutMs });
      this.#tls.on("secureConnection", (socket) => void this.#serve(socket));
      this.#tls.on("tlsClientError", (error, socket) => {
        // Node reports a refused certificate as a hang-up.
        if (socket.authorizationError)
          this.#refuse(socket, `its certificate is not trusted: ${socket.authorizationError}`);
        // A load balancer's probe connects and hangs up, which is not worth a warning.
        else if (codeOf(error) === "ECONNRESET") socket.destroy();
        else this.#refuse(socket, error);
      });
    }
    this.#server.maxConnections = maxConnections;
    this.#server.on("drop", (client) => this.#logRefusal(client, `${maxConnections} clients are connected already`));
  }

  /** Resolves to the port. */
  async listen(): Promise<number> {
    const { port = 5666, host = "127.0.0.1" } = this.#options;
    await once(this.#server.listen({ port, host: host || undefined }), "listening");
    this.#server.on("error", (error) => this.#log.warn({ error: error.message }, "NRPE could not accept a client"));
    return (this.#server.address() as AddressInfo).port;
  }

  /** Ends every connection, which aborts the commands under way. */
  async close(): Promise<void> {
    for (const socket of this.#sockets) socket.destroy();
    await new Promise((resolve) => this.#server.close(resolve));
  }

  async #admit(socket: Socket): Promise<void> {
    this.#sockets.add(socket);
    socket.on("error", () => {}).once("close", () => this.#sockets.delete(socket));
    if (!(await this.#isAllowed(socket.remoteAddress ?? ""))) this.#refuse(socket, "it is not an allowed host");
    else if (socket.destroyed) return;
    else if (this.#tls === undefined) await this.#serve(socket);
    else this.#tls.emit("connection", socket);
  }

  async #serve(socket: Socket): Promise<void> {
    const gone = new AbortController();
    let deadline = setTimeout(() => socket.destroy(), queryTimeoutMs);
    socket.once("close", () => {
      clearTimeout(deadline);
      gone.abort();
    });
    try {
      const query = await readPacket(socket);
      if (query === undefined) return;
      if (query.type !== "query" || query.text === "") throw new Error("it sent no query");
      clearTimeout(deadline);
      const { status, output } = await this.#answer(query.text, gone.signal);
      if (socket.destroyed) return;
      deadline = setTimeout(() => socket.destroy(), queryTimeoutMs);
      const text = fitted(String(output).replace(/\n$/, ""), textLimit(query.version));
      // Over TLS, check_nrpe needs the answer in one write, followed by the close.
      socket.end(encodePacket({ version: query.version, type: "response", code: statusOf(status), text }));
    } catch (error) {
      this.#refuse(socket, error);
    }
  }

  #refuse(socket: Socket, why: unknown): void {
    this.#logRefusal(socket, why);
    socket.destroy();
  }

  #logRefusal(client: { readonly remoteAddress?: string | undefined } | undefined, why: unknown): void {
    this.#log.warn({ peer: client?.remoteAddress, error: messageOf(why) }, "NRPE refused a client");
  }

  async #answer(query: string, gone: AbortSignal): Promise<PluginResult> {
    const { commands, allowArguments = false, commandTimeoutMs = 60_000 } = this.#options;
    const unknown = (why: string): PluginResult => ({ status: 3, output: `NRPE: ${why}` });
    const [name = "", ...args] = query.split("!");
    if (forbidden.test(query)) return unknown("The query holds a forbidden character");
    if (args.length > 0 && !allowArguments) return unknown("Arguments are not allowed on this server");
    if (args.length > maxArguments) return unknown(`At most ${maxArguments} arguments are allowed`);
    const handler = Object.hasOwn(commands, name) ? commands[name] : undefined;
    if (handler === undefined && name === "_NRPE_CHECK") return { status: 0, output: "NRPE v4.1.0 (Muster)" };
    if (handler === undefined) return unknown(`Command '${name}' not defined`);

    const run = childController(gone);
    const timer = setTimeout(() => run.abort(), timerMs(commandTimeoutMs));
    try {
      const late = unknown(`Command timed out after ${commandTimeoutMs / 1000} seconds`);
      return await Promise.race([untilAborted(run.signal).then(() => late), handler(args, run.signal)]);
    } catch (error) {
      return unknown(messageOf(error));
    } finally {
      clearTimeout(timer);
    }
  }
}

/** Cuts performance data between words, since a client would graph half a number as it stands. */
function fitted(text: string, maxBytes: number): string {
  const bytes = Buffer.from(text);
  return bytes.length <= maxBytes ? text : withoutCutValue(bytes.toString("utf8", 0, maxBytes + 1));
}
