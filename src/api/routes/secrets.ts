import * as v from "valibot";
import type { DispatchView } from "../../clusterchecks/view.js";
import type { Check } from "../../integration/check.js";
import { type Clock, sleep } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { handlesOf } from "../../secrets/handles.js";
import { inBatches, type Outcome, type SecretRequest, type SecretSource } from "../../secrets/source.js";
import type { SecretStore } from "../../secrets/store.js";
import type { ApiClient } from "../client.js";
import { json, parseBody, type Route, text } from "../route.js";

const path = "/muster/v1/secrets";
const handlesPerRequest = 200;
/** After this the reply goes out without the slow handles, which the runner asks for again. */
const replyWithinMs = 2000;

const requestSchema = v.object({
  runner: v.pipe(v.string(), v.nonEmpty()),
  secrets: v.pipe(
    v.array(v.object({ handle: v.string(), checks: v.array(v.string()) })),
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

interface RouteOptions {
  readonly store: SecretStore;
  readonly view: Pick<DispatchView, "placement" | "asDispatched">;
  readonly enabled: boolean;
  readonly clock: Clock;
}

/** Lets a runner have the values of handles that it cannot resolve, but only of checks that are placed on it. */
export function secretRoutes({ store, view, enabled, clock }: RouteOptions): Route[] {
  const checkUsing = (runner: string, handle: string, digests: readonly string[]): Check | undefined => {
    for (const digest of digests) {
      const placement = view.placement(digest);
      if (placement?.runner !== runner) continue;
      const { check } = view.asDispatched(placement);
      if (handlesOf([check.instance, check.initConfig]).includes(handle)) return check;
    }
    return undefined;
  };

  const handle: Route["handle"] = async (request) => {
    if (!enabled) return text("secret_backend_skip_checks is set there, so give the runner a backend of its own", 403);
    const { runner, secrets } = parseBody(request, requestSchema);
    const asked = secrets.map(({ handle, checks }) => {
      const check = checkUsing(runner, handle, checks);
      return { handle, holder: check && { check, changed() {} } };
    });
    const granted = asked.flatMap(({ handle, holder }) => (holder ? [{ handle, holder }] : []));
    for (const { handle, holder } of granted) store.hold(handle, holder);
    const deadline = new AbortController();
    const lookups = Promise.all(granted.map(({ handle }) => store.settled(handle)));
    await Promise.race([lookups, sleep(replyWithinMs, deadline.signal, clock)]);
    deadline.abort();
    for (const { handle, holder } of granted) store.release(handle, holder);

    const refusal: Outcome = { error: "no check that is placed on this runner uses it" };
    const reply = json({
      secrets: asked.map(({ handle, holder }) => (holder ? (store.outcome(handle) ?? null) : refusal)),
    });
    return { ...reply, headers: { "cache-control": "no-store" } };
  };
  return [
    { name: "postSecrets", method: "POST", path, access: "runner", leaderOnly: true, maxBodyBytes: 1 << 20, handle },
  ];
}

/** The runner's end of that route. */
export function leaderSource(client: Pick<ApiClient, "call">, runner: string, refreshMs: number): SecretSource {
  async function ask(batch: readonly SecretRequest[], signal: AbortSignal): Promise<void> {
    const secrets = batch.map(({ handle, digests }) => ({ handle, checks: digests }));
    const { status, body } = await client.call("POST", path, { body: JSON.stringify({ runner, secrets }), signal });
    if (status !== 200) throw new Error(`HTTP ${status}, ${body.trim().slice(0, 200)}`);
    const outcomes = parseOutcomes(body, batch.length);
    const pending = batch.filter(({ settle }, at) => {
      const outcome = outcomes[at];
      if (!outcome) return true;
      settle(outcome.error === undefined ? outcome : { ...outcome, error: `on the cluster agent, ${outcome.error}` });
      return false;
    });
    if (pending.length > 0) await ask(pending, signal);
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
