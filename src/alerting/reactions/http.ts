import type { Mapping } from "../../integration/value.js";
import type { TrustEnvironment } from "../../runtime/authorities.js";
import { messageOf } from "../../runtime/errors.js";
import { readTextFile } from "../../runtime/text.js";
import { readProxy, throughProxy } from "../../transport/connect.js";
import { HttpClient, type HttpResponse, readBody, retryAfterMs, userHeaders } from "../../transport/http-client.js";
import { SlowDownError } from "./event.js";
import { readTextMap } from "./spec.js";

const longestSlowDownMs = 300_000;

const maxReplyBytes = 65_536;
const maxCaBytes = 2 ** 20;
const client = new HttpClient();

/** Slack's answers for a hook that is revoked, a channel that is gone or closed, and a message that it will never take. */
const finalAnswer =
  /^(no_(service|service_id|active_hooks|team|text)|invalid_(token|payload)|team_disabled|(channel|user)_not_found|channel_is_archived|action_prohibited|posting_to_general_channel_denied|too_many_attachments)\s*$/;

/** The destination will never take this notice, so it is not sent again. */
export class FinalError extends Error {}

/** The destination answered with this status, and may take the notice later. */
export class StatusError extends Error {
  readonly status: number;

  constructor(message: string, status: number) {
    super(message);
    this.status = status;
  }
}

/** The PEM in a reaction's `ca_file`, if it has one. */
export async function readAuthorities(options: Mapping): Promise<string | undefined> {
  return options.ca_file ? readTextFile(String(options.ca_file), maxCaBytes) : undefined;
}

/** Posts JSON, wants a 2xx, and gives the reply's headers. */
export async function postJson(
  url: URL,
  body: unknown,
  options: Mapping,
  signal: AbortSignal,
  env?: TrustEnvironment,
): Promise<HttpResponse["headers"]> {
  const reply = await request({ method: "POST", url, body }, options, signal, env);
  // A 2xx is a success whatever becomes of its body.
  readBody(reply, maxReplyBytes).catch(() => {});
  return reply.headers;
}

/**
 * Wants a 2xx, whose body the caller must read. An error names only the origin: the rest of a webhook's URL is its
 * password.
 */
export async function request(
  { method, url, body }: { readonly method: "GET" | "POST" | "DELETE"; readonly url: URL; readonly body?: unknown },
  options: Mapping,
  signal: AbortSignal,
  env?: TrustEnvironment,
): Promise<HttpResponse> {
  const ca = await readAuthorities(options);
  const proxy = readProxy("proxy", String(options.proxy ?? ""));
  const destination = url.origin + throughProxy(proxy);
  const headers = {
    "content-type": "application/json",
    "user-agent": "Muster",
    ...userHeaders(readTextMap(options, "headers")),
  };
  const reply = await client
    .request(url, { method, headers, body: JSON.stringify(body), connect: { ca, env, proxy }, signal })
    .catch((error: unknown) => {
      throw new Error(`Cannot reach ${destination}: ${messageOf(error)}.`);
    });
  if (reply.status < 300) return reply;

  const text = await readBody(reply, maxReplyBytes).then(String, () => "");
  // Slack's reasons are single words. Any other body may echo the URL or a header.
  const quotable = /^[a-z]+(_[a-z]+){1,5}$/.test(text) && !JSON.stringify([url, headers, proxy]).includes(text);
  const advice = reply.status < 400 ? " Redirects are not followed: write the final address." : "";
  const message = `${destination} answered ${reply.status}${quotable ? ` (${text})` : ""}.${advice}`;
  // Any other status alone proves nothing: an ingress answers 404 or 403 while the service behind it is being deployed.
  if (reply.status === 410 || (reply.status < 500 && finalAnswer.test(text))) {
    throw new FinalError(
      `${message} That is final: check the reaction's url, and that its hook and channel still exist.`,
    );
  }
  const waitMs = retryAfterMs(reply);
  if (waitMs === undefined) throw new StatusError(message, reply.status);
  throw new SlowDownError(message, Math.min(waitMs, longestSlowDownMs));
}
