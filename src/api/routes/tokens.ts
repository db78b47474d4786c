import { json, type Reply, type Route } from "../../transport/route.js";
import { adminRoute } from "../route-kinds.js";

export interface RevokeReply {
  readonly revoked: number;
}

/** Any replica answers, since they share the record of old tokens. */
export function revokeOldTokensRoute(revokeOld: () => Promise<number>): Route {
  const handle = async (): Promise<Reply> => json({ revoked: await revokeOld() } satisfies RevokeReply);
  return adminRoute("revokeOldTokens", "DELETE", "/muster/v1/old-tokens", handle);
}
