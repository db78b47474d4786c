// The kinds of route, by who may call one and by which replica answers it.
import type { Route } from "../transport/route.js";

type RouteMaker = (name: string, method: Route["method"], path: string, handle: Route["handle"]) => Route;

function withPolicy(policy: Pick<Route, "access" | "leaderOnly">): RouteMaker {
  return (name, method, path, handle) => ({ name, method, path, ...policy, handle });
}

export const publicRoute = withPolicy({ access: "public" });
export const runnerRoute = withPolicy({ access: "runner" });
export const adminRoute = withPolicy({ access: "admin" });
/** A route of the admin's that only the leader answers. */
export const leaderRoute = withPolicy({ access: "admin", leaderOnly: true });

/** A GET of the admin's, which the leader answers if there is one. */
export function viewRoute(name: string, handle: Route["handle"]): Route {
  return { ...adminRoute(name, "GET", `/muster/v1/${name}`, handle), leaderOnly: "if-known" };
}

/** Opens a route to callers who have only some namespaces. Its handler must then hold them to those. */
export function byNamespace(route: Route): Route {
  return { ...route, honoursNamespaces: true };
}
