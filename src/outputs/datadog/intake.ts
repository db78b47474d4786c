import { promisify } from "node:util";
import { constants, deflate } from "node:zlib";
import type { Problem } from "../../integration/problem.js";
import { backoffMs, type Clock, sleep } from "../../runtime/clock.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import type { Logger } from "../../runtime/logger.js";
import { describeFailure } from "../../transport/failure.js";
import { retryAfterMs } from "../../transport/http-client.js";
import { halves, inParts, type Outcome } from "../parts.js";
import { Receiver, type ReceiverOptions, type Reply, type Request, receiverUrl } from "../receiver.js";
import type { Delivery, Sender } from "../send-queue.js";
import { type Item, type Items, seriesBody } from "./items.js";

interface Route {
  readonly path: string;
  readonly headers: Readonly<Record<string, string>>;
  /** The most bytes that Datadog takes as sent, and once decompressed. */
  readonly limits: { readonly sent: number; readonly plain: number };
  readonly maxAgeS: number;
  /** Each item needs a request of its own. */
  readonly single?: true;
  /** A relay may forbid just this route, so its replies say nothing of the key. */
  readonly optional?: true;
  body(items: readonly Item[]): Buffer;
}

const joined = (items: readonly Item[], separator: string): string => items.map(({ text }) => text).join(separator);

const json = { "content-type": "application/json" };
const deflated = { "content-encoding": "deflate" };
const agentLimits = { sent: 2_621_440, plain: 4_194_304 };

const routes: Record<keyof Items, Route> = {
  series: {
    path: "/api/v2/series",
    headers: { ...json, ...deflated },
    limits: { sent: 512_000, plain: 5_242_879 },
    maxAgeS: 3600,
    body: seriesBody,
  },
  sketches: {
    path: "/api/beta/sketches",
    headers: { "content-type": "application/x-protobuf", ...deflated },
    limits: agentLimits,
    maxAgeS: 3600,
    optional: true,
    body: (items) => Buffer.from(joined(items, ""), "latin1"),
  },
  service_checks: {
    path: "/api/v1/check_run",
    headers: { ...json, ...deflated },
    limits: agentLimits,
    maxAgeS: 600,
    body: (items) => Buffer.from(`[${joined(items, ",")}]`),
  },
  events: {
    path: "/api/v1/events",
    headers: json,
    limits: agentLimits,
    maxAgeS: 18 * 3600,
    single: true,
    optional: true,
    body: (items) => Buffer.from(joined(items, ",")),
  },
};

export const itemKinds = Object.keys(routes) as (keyof Items)[];

/** The most items in an entry of a queue. A batch ends with the entry that fills it, and must stay under 10,000 points. */
export const entryItems = 1000;
const batchItems = 5000;
/** An item must still be young enough when its request arrives. */
const ageMarginS = 20;
/** A request of this size is not split further after a 413: a relay that refuses it would need too many requests. */
const leastSplitBytes = 4096;
const keyTestEveryMs = 30_000;
const listsErrors = /"errors":\s*\[\s*[^\s\]]/;

const keyRefusal =
  "Datadog refuses the API key, so results are dropped. Correct api_key, and check that site is the one of the key's organisation.";

/** The intake's address. `ddUrl` wins over `site`, as in an Agent. */
export function intakeUrl(site: string, ddUrl: string): URL {
  if (ddUrl !== "") return receiverUrl(ddUrl, "dd_url", "https://api.datadoghq.com");
  const isSite = /^(?!app\.|api\.)[a-z\d-]+(\.[a-z\d-]+)+\.?$/i.test(site) && URL.canParse(`https://api.${site}`);
  if (isSite) return new URL(`https://api.${site}`);
  throw new UserError('site is no Datadog site. Write it as datadoghq.eu, with no scheme and no "app." in front.');
}

/** Datadog's routes, with their limits, and what they have said of the API key. */
export class Intake {
  /** `unreached` lasts until Datadog first takes or refuses the key. A later outage changes nothing, since the queues ride it out. */
  access: "unreached" | "open" | "key-refused" = "unreached";
  readonly #receiver: Receiver;
  readonly #clock: Clock;
  readonly #log: Logger;
  /** Why the last test of the key failed. */
  #lastFailure = "";

  constructor(options: ReceiverOptions, clock: Clock, log: Logger) {
    this.#receiver = new Receiver(options);
    this.#clock = clock;
    this.#log = log;
  }

  senderOf(kind: keyof Items): Sender<readonly Item[]> {
    return {
      name: `datadog_${kind}`,
      flushMs: 2000,
      batchItems,
      prepare: (entries) =>
        inParts(([] as Item[]).concat(...entries), (items, signal) => this.#send(routes[kind], items, signal)),
    };
  }

  /** Tests the key for as long as the way is not open: a runner may have no check whose results would show it. */
  async watchAccess(signal: AbortSignal): Promise<void> {
    for (let tests = 0; !signal.aborted; tests++) {
      if (this.access !== "open") this.#lastFailure = await this.#testKey(signal).catch(messageOf);
      await sleep(backoffMs(tests, 1000, keyTestEveryMs), signal, this.#clock);
    }
  }

  problems(): Problem[] {
    if (this.access === "key-refused") return [{ severity: "error", source: "setting:api_key", message: keyRefusal }];
    if (this.access === "open" || this.#lastFailure === "") return [];
    const message = `Datadog has not been reached yet. Check site, dd_url and the proxy settings. ${this.#lastFailure}`;
    return [{ severity: "warning", source: "setting:outputs.datadog.enabled", message }];
  }

  close(): void {
    this.#receiver.close();
  }

  async #send(route: Route, items: readonly Item[], signal: AbortSignal): Promise<Outcome<Item>> {
    const { path, headers, limits, maxAgeS } = route;
    const oldestS = this.#clock.wall() / 1000 - maxAgeS + ageMarginS;
    const fresh = items.filter(({ timeS }) => timeS >= oldestS);
    if (fresh.length === 0) return { kind: "refused", reason: `Datadog takes none older than ${maxAgeS / 60} minutes` };
    if (fresh.length < items.length) {
      return { kind: "split", parts: [items.filter(({ timeS }) => timeS < oldestS), fresh] };
    }
    if (route.single && items.length > 1) return { kind: "split", parts: items.map((item) => [item]) };

    const plain = route.body(items);
    const compresses = "content-encoding" in headers && plain.length <= limits.plain;
    const body = compresses ? await promisify(deflate)(plain, { level: constants.Z_BEST_SPEED }) : plain;
    if (body.length > limits.sent || plain.length > limits.plain) {
      return items.length > 1 ? halves(items) : { kind: "refused", reason: "it is larger than Datadog's limit" };
    }
    const maySplit = items.length > 1 && body.length > leastSplitBytes;
    return this.#receiver.send({ path, headers, body }, signal, (reply) => {
      if (!route.optional) this.#noteAccess(reply.status);
      return reply.status === 413 && maySplit ? halves(items) : deliveryOf(reply);
    });
  }

  /** Gives the reason of a failure, or nothing. */
  async #testKey(signal: AbortSignal): Promise<string> {
    const ask = async (request: Request): Promise<{ status?: number; reason: string }> => {
      let status: number | undefined;
      const outcome = await this.#receiver.send(request, signal, (reply) => {
        status = reply.status;
        return deliveryOf(reply);
      });
      return { status, reason: "reason" in outcome ? outcome.reason : "" };
    };
    let answer = await ask({ path: "/api/v1/validate" });
    // A relay need not know that route, so it gets an empty batch instead.
    if (answer.status === 404 || answer.status === 405) {
      answer = await ask({ path: routes.series.path, headers: json, body: routes.series.body([]) });
      // Only a request with a good key gets as far as a complaint about its payload.
      if (answer.status === 400) answer = { status: 202, reason: "" };
    }
    if (answer.status !== undefined) this.#noteAccess(answer.status);
    return answer.reason;
  }

  #noteAccess(status: number): void {
    const access = status === 403 ? "key-refused" : status < 300 ? "open" : this.access;
    if (access === this.access) return;
    this.access = access;
    if (access === "key-refused") this.#log.error({}, keyRefusal);
    else this.#log.info({}, "Results go to Datadog");
  }
}

/** As an Agent does, Muster retries every failure but those that blame the payload or the key. */
function deliveryOf(reply: Reply): Delivery {
  const { status, headers } = reply;
  const said = String(reply.body);
  if (status < 300) return listsErrors.test(said) ? { kind: "refused", items: 0, reason: said } : { kind: "sent" };
  const reason = describeFailure(status, said, "dd_url");
  if ([400, 403, 413].includes(status)) return { kind: "refused", reason };
  const resetMs = status === 429 ? Number(headers["x-ratelimit-reset"]) * 1000 : 0;
  return { kind: "retry", reason, afterMs: resetMs || retryAfterMs(reply) };
}
