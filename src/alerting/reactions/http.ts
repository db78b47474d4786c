import { readFile } from "node:fs/promises";
import { type IncomingHttpHeaders, Agent as PlainAgent, request as plainRequest } from "node:http";
import { Agent, request as tlsRequest } from "node:https";
import type { Mapping } from "../../integration/value.js";
import { type TrustEnvironment, trustFor } from "../../runtime/authorities.js";
import { codeOf, messageOf } from "../../runtime/errors.js";
import { SlowDownError } from "./event.js";
import { readTextMap } from "./spec.js";

const longestSlowDownMs = 300_000;

/** Node's global agents would go through a proxy under NODE_USE_ENV_PROXY. These are the same in all else. */
const pooling = { keepAlive: true, timeout: 5000 };
const agents = { plain: new PlainAgent(pooling), tls: new Agent(pooling) };

/** Slack's answers for a hook that is revoked, a channel that is gone or closed, and a message that it will never take. */
const finalAnswer =
  /^(no_(service|service_id|active_hooks|team|text)|invalid_(token|payload)|team_disabled|(channel|user)_not_found|channel_is_archived|action_prohibited|posting_to_general_channel_denied|too_many_attachments)\s*$/;

/** The destination will never take this notice, so it is not sent again. */
export class FinalError extends Error {}

/**
 * Posts JSON, wants a 2xx, and gives the reply's headers. An error names only the origin: the rest of a webhook's URL
 * is its password.
 */
export async function postJson(
  url: URL,
  body: unknown,
  options: Mapping,
  signal: AbortSignal,
  env?: TrustEnvironment,
): Promise<IncomingHttpHeaders> {
  const ca = options.ca_file ? await readFile(String(options.ca_file)) : undefined;
  const headers: Record<string, string> = { "content-type": "application/json", "user-agent": "Muster" };
  // A value from a file usually ends in a line break.
  for (const [name, value] of Object.entries(readTextMap(options, "headers"))) headers[name] = value.trim();
  const reply = await new Promise<{ status: number; headers: IncomingHttpHeaders; text: string }>((resolve, reject) => {
    const [request, agent] = url.protocol === "https:" ? [tlsRequest, agents.tls] : [plainRequest, agents.plain];
    const trust = request === tlsRequest ? trustFor(ca, env) : {};
    const call = request(url, { method: "POST", headers, ...trust, signal, agent });
    call.on("error", reject).end(JSON.stringify(body));
    call.on("response", (response) => {
      const head = { status: response.statusCode ?? 0, headers: response.headers };
      let text = "";
      // A 2xx is a success whatever becomes of its body.
      if (head.status < 300) resolve({ ...head, text });
      response.on("data", (chunk: Buffer) => {
        text += chunk;
        if (text.length > 65_536) response.destroy();
      });
      response.on("error", () => {}).on("close", () => resolve({ ...head, text }));
    });
  }).catch((error: unknown) => {
    const cause = codeOf(error) === "ERR_INVALID_URL" ? "the address is not valid" : messageOf(error);
    throw new Error(`Cannot reach ${url.origin}: ${cause}.`);
  });
  if (reply.status < 300) return reply.headers;

  // Slack's reasons are single words. Any other body may echo the URL or a header.
  const quotable =
    /^[a-z]+(_[a-z]+){1,5}$/.test(reply.text) && !(url.href + JSON.stringify(headers)).includes(reply.text);
  const advice = reply.status < 400 ? " Redirects are not followed: write the final address." : "";
  const message = `${url.origin} answered ${reply.status}${quotable ? ` (${reply.text})` : ""}.${advice}`;
  // Any other status alone proves nothing: an ingress answers 404 or 403 while the service behind it is being deployed.
  if (reply.status === 410 || (reply.status < 500 && finalAnswer.test(reply.text))) {
    throw new FinalError(
      `${message} That is final: check the reaction's url, and that its hook and channel still exist.`,
    );
  }
  const retryAfter = reply.headers["retry-after"] ?? "";
  const waitMs = /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now();
  throw waitMs > 0 ? new SlowDownError(message, Math.min(waitMs, longestSlowDownMs)) : new Error(message);
}
