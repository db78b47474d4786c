import * as v from "valibot";
import type { DispatchView } from "../../clusterchecks/view.js";
import type { Check } from "../../integration/check.js";
import { backoffMs, type Clock, sleep } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { waitAtMost } from "../../runtime/waiting.js";
import { handlesOf } from "../../secrets/handles.js";
import { inBatches, type Outcome, type SecretRequest, type SecretSource } from "../../secrets/source.js";
import type { SecretStore } from "../../secrets/store.js";
import type { ApiClient } from "../../transport/client.js";
import { json, parseBody, type Route, text } from "../../transport/route.js";

const path = "/muster/v1/secrets";
const handlesPerRequest = 200;
/** After this the reply goes out without the slow handles, which the runner asks for again. */
const replyWithinMs = 2000;
/**
 * A runner starts the checks of its stored plan before the leader has admitted it, so it keeps asking for this long.
 */
const admittedWithinMs = 20_000;
const notAdmitted = 409;

const requestSchema = v.object({
  runner: v.pipe(v.string(), v.nonEmpty()),
  session: v.optional(v.string(), ""),
  secrets: v.pipe(
    // With `maxAgeMs`, only a value that the leader has read that recently will do.
    v.array(v.object({ handle: v.string(), checks: v.array(v.string()), maxAgeMs: v.optional(v.number()) })),
    v.maxLength(handlesPerRequest),
  ),
});

/** In the order of the request. Null stands for a lookup that is still under way. */
const replySchema = v.object({
  secrets: v.array(
    v.nullable(
      v.union([v.object({ value: v.string(), error: v.optional(v.string()) }), v.object({ error: v.string() })]),
    ),
  ),
});

export type SecretsView = Pick<DispatchView, "placement" | "asDispatched" | "hasSession">;

/** How a runner reaches the leader, and proves that it is the process which polls under its name. */
export interface Leader {
  readonly client: Pick<ApiClient, "call">;
  readonly runnerId: string;
  readonly session: string;
}

interface RouteOptions {
  readonly store: SecretStore;
  readonly view: SecretsView;
  readonly enabled: boolean;
  readonly clock: Clock;
}

/** Lets a runner's process have the values of handles that it cannot resolve, but only of checks that it holds or tries. */
export function secretRoutes({ store, view, enabled, clock }: RouteOptions): Route[] {
  const checkUsing = (runner: string, handle: string, digests: readonly string[]): Check | undefined => {
    for (const digest of digests) {
      const placement = view.placement(digest);
      if (placement === undefined || (placement.runner !== runner && placement.triedOn !== runner)) continue;
      const { check } = view.asDispatched(placement);
      if (handlesOf([check.instance, check.initConfig]).includes(handle)) return check;
    }
    return undefined;
  };

  const handle: Route["handle"] = async (request) => {
    if (!enabled) return text("secret_backend_skip_checks is set there, so give the runner a backend of its own", 403);
    const { runner, session, secrets } = parseBody(request, requestSchema);

    if (!view.hasSession(runner, session))
      return text("the leader does not know this process under that name", notAdmitted);

    const outcomes = secrets.map((): Outcome | null => null);
    const lookups = secrets.map(async ({ handle, checks, maxAgeMs }, at) => {
      const check = checkUsing(runner, handle, checks);
      if (check === undefined) {
        outcomes[at] = { error: "no check that is placed on this runner uses it" };
        return;
      }
      const holder = { check, changed() {} };
      const reread = maxAgeMs === undefined ? undefined : store.reread(handle, check.tenant, maxAgeMs);
      store.hold(handle, holder);
      await reread;
      outcomes[at] = store.outcome(handle) ?? null;
      await store.settled(handle);
      store.release(handle, holder);
      outcomes[at] = store.outcome(handle) ?? null;
    });
    await waitAtMost(replyWithinMs, Promise.all(lookups), clock);
    return { ...json({ secrets: outcomes }), headers: { "cache-control": "no-store" } };
  };
  return [
    { name: "postSecrets", method: "POST", path, access: "runner", leaderOnly: true, maxBodyBytes: 1 << 20, handle },
  ];
}

/** The runner's end of that route. */
export function leaderSource({ client, runnerId, session }: Leader, refreshMs: number, clock: Clock): SecretSource {
  async function ask(batch: readonly SecretRequest[], signal: AbortSignal, beganMs = clock.now()): Promise<void> {
    const waitedMs = clock.now() - beganMs;
    const secrets = batch.map(({ handle, digests, fresh }) => ({
      handle,
      checks: digests,
      maxAgeMs: fresh ? waitedMs : undefined,
    }));
    const request = JSON.stringify({ runner: runnerId, session, secrets });
    const { status, body } = await client.call("POST", path, { body: request, signal });
    if (status === notAdmitted && waitedMs < admittedWithinMs && !signal.aborted) {
      await sleep(backoffMs(waitedMs / 1000, 200, 2000), signal, clock);
      return ask(batch, signal, beganMs);
    }
    if (status !== 200) throw new Error(`HTTP ${status}, ${body.trim().slice(0, 200)}`);
    const outcomes = parseOutcomes(body, batch.length);
    const pending = batch.filter(({ settle }, at) => {
      const outcome = outcomes[at];
      if (!outcome) return true;
      settle(outcome.error === undefined ? outcome : { ...outcome, error: `on the cluster agent, ${outcome.error}` });
      return false;
    });
    if (pending.length > 0) await ask(pending, signal, beganMs);
  }

  return {
    refreshMs,
    accepts: () => true,
    async lookup(requests, signal) {
      const asking = inBatches(requests, handlesPerRequest).map((batch) =>
        ask(batch, signal).catch((error: unknown) => {
          for (const { settle } of batch)
            settle({ error: `the cluster agent did not supply it (${messageOf(error)})` });
        }),
      );
      await Promise.all(asking);
    },
  };
}

/** A parser's message would quote the reply, and so a secret. */
function parseOutcomes(body: string, count: number): (Outcome | null)[] {
  const reply = v.safeParse(v.pipe(v.string(), v.parseJson(), replySchema), body);
  if (reply.success && reply.output.secrets.length === count) return reply.output.secrets;
  throw new Error("its reply is malformed");
}
