/** Answers the gRPC calls that stock Agents make on the cluster agent's port. */
import type { Http2ServerRequest, Http2ServerResponse, Http2Session } from "node:http2";
import { sleep } from "../runtime/clock.js";
import { type GrpcRelay, type Trailers, tcpKeepAliveMs } from "./grpc-relay.js";
import { toUpstreamHeader } from "./upstream.js";

const taggerPath = "/datadog.api.v1.AgentSecure/TaggerStreamEntities";
const contentType = { "content-type": "application/grpc" };
/** The frame of a message with no fields, which changes nothing in the Agent. */
const emptyMessage = Buffer.alloc(5);
const refusalPauseMs = 5000;
const statuses = {
  unimplemented: { "grpc-status": "12", "grpc-message": "Muster does not serve this method" },
  stopping: { "grpc-status": "14", "grpc-message": "Muster is stopping" },
  noUpstream: { "grpc-status": "14", "grpc-message": "The Datadog Cluster Agent behind Muster did not answer" },
  unauthenticated: { "grpc-status": "16", "grpc-message": "invalid session token" },
};

interface Call {
  readonly request: Http2ServerRequest;
  readonly response: Http2ServerResponse;
  /** Aborted once the call is over. */
  readonly signal: AbortSignal;
  /** Only the first status counts. */
  end(status: Trailers): void;
}

export function isGrpc({ headers }: Http2ServerRequest): boolean {
  return headers["content-type"]?.startsWith("application/grpc") === true;
}

/**
 * Two habits of Agents decide the answers. An Agent reopens the tagger stream with no delay, however it ended, so that
 * stream is held open, and even a refusal comes only after a pause. And `Unimplemented` makes it use the REST routes
 * until it restarts, which is right without an upstream, but must never follow from an upstream's outage.
 */
export class GrpcCalls {
  readonly #reviewEveryMs: number;
  readonly #relay: GrpcRelay | undefined;
  readonly #open = new Set<Call>();

  /** An open call's token is checked again this often, since it may stop being accepted. */
  constructor(reviewEveryMs: number, relay?: GrpcRelay) {
    this.#reviewEveryMs = reviewEveryMs;
    this.#relay = relay;
  }

  answer(request: Http2ServerRequest, response: Http2ServerResponse, hasToken: () => boolean): void {
    const call = this.#begin(request, response);
    if (this.#relay === undefined && request.url !== taggerPath) call.end(statuses.unimplemented);
    else if (!hasToken()) void refuse(call, statuses.unauthenticated);
    else if (this.#relay === undefined) void this.#review(call, hasToken, () => keepAlive(call));
    else {
      void this.#review(call, hasToken);
      void passOn(call, this.#relay);
    }
  }

  /** Such a connection is not idle, however long its calls are silent. */
  hasCallsOn(session: Http2Session): boolean {
    for (const { request } of this.#open) if (request.stream.session === session) return true;
    return false;
  }

  endAll(): void {
    for (const call of this.#open) call.end(statuses.stopping);
    this.#relay?.close();
  }

  #begin(request: Http2ServerRequest, response: Http2ServerResponse): Call {
    const over = new AbortController();
    const close = (): void => {
      this.#open.delete(call);
      over.abort();
    };
    const end = (status: Trailers): void => {
      if (over.signal.aborted) return;
      close();
      request.unpipe().resume();
      sendStatus(response, status);
    };
    const call: Call = { request, response, signal: over.signal, end };
    this.#open.add(call);
    request.socket.setKeepAlive(true, tcpKeepAliveMs);
    // A message that was on its way from the upstream may be written after the end.
    response.on("error", () => {}).once("close", close);
    return call;
  }

  async #review(call: Call, hasToken: () => boolean, onAccepted = (): void => {}): Promise<void> {
    while (!call.signal.aborted && hasToken()) {
      onAccepted();
      await sleep(this.#reviewEveryMs, call.signal);
    }
    call.end(statuses.unauthenticated);
  }
}

async function passOn(call: Call, relay: GrpcRelay): Promise<void> {
  const { request, response, signal } = call;
  const isLoop = request.headers[toUpstreamHeader] !== undefined;
  const trailers = isLoop ? undefined : await relay.relay(request, response, signal).catch(() => undefined);
  if (trailers === undefined) await refuse(call, statuses.noUpstream);
  else if (!response.headersSent && trailers["grpc-status"] !== "0") await refuse(call, trailers);
  else call.end(trailers);
}

async function refuse(call: Call, status: Trailers): Promise<void> {
  call.request.resume();
  if (call.request.url === taggerPath) await sleep(refusalPauseMs, call.signal);
  call.end(status);
}

function keepAlive({ request, response }: Call): void {
  request.resume();
  if (!response.headersSent) response.writeHead(200, contentType);
  response.write(emptyMessage);
}

function sendStatus(response: Http2ServerResponse, status: Trailers): void {
  const { stream } = response;
  if (stream.destroyed || stream.closed) return;
  if (response.headersSent) {
    response.addTrailers(status);
    response.end();
  } else stream.respond({ ":status": 200, ...contentType, ...status }, { endStream: true });
}
