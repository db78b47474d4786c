import type { Route } from "./route.js";

export type Match =
  | { readonly kind: "found"; readonly route: Route; readonly params: Readonly<Record<string, string>> }
  | { readonly kind: "wrong-method"; readonly allowed: readonly string[] }
  | { readonly kind: "unknown" };

/** Finds the route for a path. Among routes that fit, the first one given wins. A last `:name+` takes all the rest. */
export class Router {
  readonly #routes: readonly { readonly route: Route; readonly pattern: readonly string[] }[];

  constructor(routes: readonly Route[]) {
    this.#routes = routes.map((route) => ({ route, pattern: segmentsOf(route.path) }));
  }

  match(method: string, path: string): Match {
    const segments = segmentsOf(path);
    const allowed: string[] = [];
    for (const { route, pattern } of this.#routes) {
      const takesRest = pattern.at(-1)?.endsWith("+") === true;
      if (takesRest ? segments.length < pattern.length : segments.length !== pattern.length) continue;
      if (!pattern.every((part, index) => part === segments[index] || part.startsWith(":"))) continue;
      if (route.method !== (method === "HEAD" && route.access === "public" ? "GET" : method)) {
        allowed.push(route.method);
        continue;
      }
      const params = paramsOf(pattern, segments);
      return params === undefined ? { kind: "unknown" } : { kind: "found", route, params };
    }
    return allowed.length > 0 ? { kind: "wrong-method", allowed } : { kind: "unknown" };
  }
}

/** Empty segments are dropped: an Agent whose `cluster_agent.url` ends in a slash doubles it. */
function segmentsOf(path: string): string[] {
  return path.split("/").filter((segment) => segment !== "");
}

function paramsOf(pattern: readonly string[], segments: readonly string[]): Record<string, string> | undefined {
  const params: Record<string, string> = {};
  try {
    pattern.forEach((part, index) => {
      if (!part.startsWith(":")) return;
      const taken = segments.slice(index, part.endsWith("+") ? undefined : index + 1);
      params[part.replace(/^:|\+$/g, "")] = decodeURIComponent(taken.join("/"));
    });
  } catch {
    return undefined;
  }
  return params;
}
