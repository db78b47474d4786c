import type { Socket } from "node:net";
import { AbstractConnector, Redis } from "ioredis";
import type { OptionsOf } from "../../integration/read-options.js";
import { bareHost } from "../../runtime/address.js";
import { codeOf, messageOf } from "../../runtime/errors.js";
import { trustFault } from "../net/certificate.js";
import { Connection, readable } from "../net/connection.js";
import { Deadline } from "../net/deadline.js";
import type { Network } from "../net/network.js";
import { notRedis, ReplyGuard } from "./reply-guard.js";
import type { schema } from "./schema.js";

type Options = OptionsOf<typeof schema.instance>;
type Command = readonly [name: string, ...args: (string | number | Buffer)[]];

/** The server understood a command and said no. The connection is still good. */
export class Refusal extends Error {}

/** One connection to Redis. It never reconnects: the check makes a new one. */
export class Session {
  readonly #socket: Socket;
  readonly #client: Redis;
  readonly #timeoutMs: number;
  readonly #guard = new ReplyGuard();
  /** That of the run under way. */
  #signal: AbortSignal;
  #bytesInRun = 0;
  #asking = false;
  #failure: unknown;
  #database = 0;

  /**
   * The client is given a socket that is made here, so that name lookups, trust and limits are those of every check.
   */
  private constructor(socket: Socket, timeoutMs: number, network: Network, signal: AbortSignal) {
    const { maxResponseBytes } = network.shared;
    this.#socket = socket;
    this.#signal = signal;
    this.#timeoutMs = timeoutMs;
    this.#client = new Redis({
      Connector: class extends AbstractConnector {
        constructor() {
          super(0);
        }
        connect = async (): Promise<Socket> => socket;
      },
      protocol: 2,
      lazyConnect: true,
      enableReadyCheck: false,
      disableClientInfo: true,
      maintNotifications: "disabled",
      retryStrategy: null,
    });
    this.#client.on("error", (error) => this.#fail(error));
    this.#client.once("ready", () => {
      // The client rethrows, uncaught, what it meets in a malformed push message. That would end the runner.
      const { dataHandler } = this.#client as unknown as { dataHandler: { dispatch(work: () => void): void } };
      dataHandler.dispatch = (work) => work();
      const decoders = socket.listeners("data");
      socket.removeAllListeners("data").on("data", (chunk) => {
        this.#bytesInRun += chunk.length;
        try {
          // Data that nobody asked for is refused, since between runs nothing would release its memory.
          if (!this.#asking) throw new Error(notRedis);
          if (this.#bytesInRun > maxResponseBytes) throw new Error(network.overLimit);
          this.#guard.inspect(chunk);
          // The decoder holds a text twice while it joins the pieces. Claiming in powers of two keeps the claims few.
          const bytes = 2 ** Math.ceil(Math.log2(2 * (this.#bytesInRun + this.#guard.announcedBytes)));
          network.body.claim(Math.min(bytes, maxResponseBytes));
        } catch (error) {
          return this.#fail(error as Error);
        }
        for (const decode of decoders) decode.call(socket, chunk);
      });
    });
  }

  static async open(options: Options, network: Network, signal: AbortSignal): Promise<Session> {
    const { username, password, client_name, db = 0, socket_timeout } = options;
    const connection = await Deadline.during(signal, (deadline) => dial(options, network, deadline));
    const session = new Session(connection.detach(), socket_timeout * 1000, network, signal);
    try {
      await session.#wait(session.#client.connect(), "the connection");
      if (username || password) await session.ask(["AUTH", ...(username ? [username] : []), password ?? ""]);
      if (client_name) await session.tryAsking(["CLIENT", "SETNAME", client_name]);
      const refusal = await session.select(db);
      if (refusal) throw refusal;
      return session;
    } catch (error) {
      session.close();
      throw error;
    }
  }

  get closed(): boolean {
    return this.#socket.destroyed;
  }

  /** The limit on what the server may send counts from here. */
  beginRun(signal: AbortSignal): void {
    this.#signal = signal;
    this.#bytesInRun = 0;
  }

  /** Texts in the reply are buffers, since a key need not be UTF-8. */
  async ask(command: Command): Promise<unknown> {
    const [reply] = await this.askAll([command]);
    if (reply instanceof Refusal) throw reply;
    return reply;
  }

  /** For a command that a hosted server may lack or forbid. Undefined if so. */
  async tryAsking(command: Command): Promise<unknown> {
    const [reply] = await this.askAll([command]);
    return reply instanceof Refusal ? undefined : reply;
  }

  /** Sends the commands together. Each gives its reply or a `Refusal`. */
  askAll(commands: readonly Command[]): Promise<unknown[]> {
    this.#guard.reset();
    this.#asking = true;
    const replies = commands.map(([name, ...args]) =>
      this.#client.callBuffer(name, ...args).catch((error: Error) => {
        if (error.name === "ReplyError") return new Refusal(error.message);
        throw error;
      }),
    );
    return this.#wait(Promise.all(replies), `the answer to ${commands[0]?.[0]}`).finally(() => {
      this.#asking = false;
    });
  }

  /** After a refusal, the session is still in the database that it was in. */
  async select(database: number): Promise<Refusal | undefined> {
    if (database === this.#database) return undefined;
    const [reply] = await this.askAll([["SELECT", database]]);
    if (reply instanceof Refusal) return reply;
    this.#database = database;
    return undefined;
  }

  close(): void {
    this.#socket.destroy();
  }

  #wait<T>(work: Promise<T>, waitingFor: string): Promise<T> {
    // If the run has been aborted already, nothing else listens to it.
    work.catch(() => {});
    return Deadline.within(this.#signal, this.#timeoutMs, waitingFor, (deadline) =>
      deadline.wait<T>((resolve, reject) => {
        work.then(resolve, (error) => reject(explained(this.#failure ?? error)));
        return () => this.close();
      }),
    );
  }

  #fail(error: Error): void {
    const garbled = /Please report this|Command queue state error/.test(error.message);
    this.#failure ??= garbled ? new Error(notRedis) : readable(error);
    this.close();
  }
}

/** A port that expects TLS hangs up on plain text without a word. */
function explained(error: unknown): unknown {
  if (messageOf(error) !== "Connection is closed." && codeOf(error) !== "ECONNRESET") return error;
  return new Error('The server closed the connection without an answer. Check that the option "ssl" suits its port');
}

async function dial(options: Options, network: Network, deadline: Deadline): Promise<Connection> {
  const { unix_socket_path: path, port = 0, ssl_ca_certs: caPath, ssl_certfile, ssl_keyfile } = options;
  const host = bareHost(options.host ?? "");
  const timeoutMs = options.socket_timeout * 1000;
  if (path) {
    deadline.set(timeoutMs, `a connection to ${path}`);
    return Connection.open({ path }, deadline);
  }
  const context =
    options.ssl && (await network.shared.tls.get({ caPath, certPath: ssl_certfile, keyPath: ssl_keyfile }));
  const connection = await network.connect(host, port, timeoutMs, deadline);
  if (!context) return connection;
  const handshake = await connection.startTls(host, context, deadline);
  const verify = options.ssl_cert_reqs !== "0" && options.ssl_cert_reqs !== "none";
  const fault = verify ? trustFault(handshake, options.ssl_check_hostname ? host : undefined) : undefined;
  if (fault === undefined) return connection;
  connection.close();
  throw new Error(fault.replace("tls_ca_cert", "ssl_ca_certs"));
}

/** A reply that should be a list. */
export function listOf(reply: unknown): readonly unknown[] {
  return Array.isArray(reply) ? reply : [];
}
