import { json, type Route } from "../../transport/route.js";

export interface RevokeReply {
  readonly revoked: number;
}

/** Any replica answers, since they share the record of old tokens. */
export function revokeOldTokensRoute(revokeOld: () => Promise<number>): Route {
  return {
    name: "revokeOldTokens",
    method: "DELETE",
    path: "/muster/v1/old-tokens",
    access: "admin",
    handle: async () => json({ revoked: await revokeOld() } satisfies RevokeReply),
  };
}
