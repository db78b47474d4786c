/** Answers the gRPC calls that stock Agents make on the cluster agent's port. */
import type { Http2ServerRequest, Http2ServerResponse } from "node:http2";

const taggerPath = "/datadog.api.v1.AgentSecure/TaggerStreamEntities";
const contentType = { "content-type": "application/grpc" };
/** The frame of a message with no fields, which changes nothing in the Agent. */
const emptyMessage = Buffer.alloc(5);
const refusalPauseMs = 5000;
const statuses = {
  unimplemented: { "grpc-status": "12", "grpc-message": "Muster does not serve this method" },
  unavailable: { "grpc-status": "14", "grpc-message": "Muster is stopping" },
  unauthenticated: { "grpc-status": "16", "grpc-message": "invalid session token" },
};

export function isGrpc({ headers }: Http2ServerRequest): boolean {
  return headers["content-type"]?.startsWith("application/grpc") === true;
}

/**
 * An Agent reopens the tagger stream with no delay, however it ended. So that stream is held open, and even a refusal
 * comes only after a pause. Every other method gets `Unimplemented`, which makes the Agent use the REST routes.
 */
export class GrpcCalls {
  readonly #keepAliveMs: number;
  readonly #held = new Set<Http2ServerResponse>();

  /** A held stream gets a message this often, so that neither end takes its connection for idle. */
  constructor(keepAliveMs: number) {
    this.#keepAliveMs = keepAliveMs;
  }

  /** `hasToken` is asked again before each message, since a token may stop being accepted. */
  answer(request: Http2ServerRequest, response: Http2ServerResponse, hasToken: () => boolean): void {
    request.resume();
    if (request.url !== taggerPath) {
      end(response, statuses.unimplemented);
      return;
    }
    let timer: NodeJS.Timeout;
    const keepAlive = (): void => {
      if (!response.headersSent) response.writeHead(200, contentType);
      response.write(emptyMessage);
      timer = setTimeout(review, this.#keepAliveMs);
    };
    const review = (): void => {
      if (response.writableEnded) return;
      if (hasToken()) keepAlive();
      else end(response, statuses.unauthenticated);
    };
    if (hasToken()) keepAlive();
    else timer = setTimeout(review, refusalPauseMs);
    this.#held.add(response);
    response.once("close", () => {
      clearTimeout(timer);
      this.#held.delete(response);
    });
  }

  endAll(): void {
    for (const response of this.#held) if (!response.writableEnded) end(response, statuses.unavailable);
  }
}

function end(response: Http2ServerResponse, status: Record<string, string>): void {
  const { stream } = response;
  if (stream.destroyed || stream.closed) return;
  if (response.headersSent) {
    response.addTrailers(status);
    response.end();
  } else stream.respond({ ":status": 200, ...contentType, ...status }, { endStream: true });
}
