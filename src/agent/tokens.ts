import type { PassiveKey } from "../alerting/passive-key.js";
import { AccessReviews } from "../kubernetes/access-reviews.js";
import { People } from "../kubernetes/people.js";
import { SignInError } from "../transport/caller.js";
import type { Tokens } from "../transport/gate.js";
import type { Cluster } from "./cluster.js";
import type { AgentContext } from "./context.js";
import type { MainPort } from "./main-port.js";

/** What Muster makes, and its docs tell people to make. One that is mistyped, outdated or another Muster's has it too. */
const ownShape = /^[\da-f]{60,68}$/i;
const jwtShape = /^eyJ[\w-]+\.[\w-]+\.[\w-]+$/;

/** The tokens that open the cluster agent's port. */
export function createTokens(
  { settings, log }: AgentContext,
  { runnerTokens, adminToken, readOnlyToken }: MainPort,
  cluster: Cluster | undefined,
  passiveKey: PassiveKey,
): Tokens {
  const own = { runner: runnerTokens.accepts.bind(runnerTokens), admin: adminToken, readOnly: readOnlyToken };
  if (!settings["kubernetes_tokens.enabled"]) return own;
  if (cluster === undefined) {
    log.warn({}, "kubernetes_tokens.enabled has no effect without a cluster");
    return own;
  }
  const isPassiveKey = (token: string): Promise<boolean> =>
    passiveKey.matches(token).catch(() => {
      // A secret store that is down must not keep people out, and nobody takes a JWT for a key.
      if (jwtShape.test(token)) return false;
      throw new SignInError("The token cannot be checked while passive_checks.key cannot be resolved.", 503);
    });
  const people = new People({
    // Connections of its own, so that reviews never hold up the Lease or a write of state.
    reviews: new AccessReviews(cluster.client.fork(), settings["kubernetes_tokens.audiences"]),
    namespaces: settings.kube_namespaces_include,
    isOwn: async (token) => ownShape.test(token) || own.runner(token, false) || isPassiveKey(token),
    cacheMs: settings["kubernetes_tokens.cache_duration"],
    log,
  });
  cluster.addProblems(() => people.problems());
  return { ...own, person: async (token) => (/^[!-~]+$/.test(token) ? people.callerOf(token) : undefined) };
}
