import type { Route } from "./route.js";

export type Match =
  | { readonly kind: "found"; readonly route: Route; readonly params: Readonly<Record<string, string>> }
  | { readonly kind: "wrong-method"; readonly allowed: readonly string[] }
  | { readonly kind: "unknown" };

const mostRemembered = 20_000;
const longestRemembered = 300;

/** Finds the route for a path. Among routes that fit, the first one given wins. */
export class Router {
  readonly #bySegmentCount = new Map<number, { readonly route: Route; readonly pattern: readonly string[] }[]>();
  /** By path. Each runner polls one path, again and again. */
  readonly #found = new Map<string, Match & { kind: "found" }>();

  constructor(routes: readonly Route[]) {
    for (const route of routes) {
      const pattern = segmentsOf(route.path);
      this.#bySegmentCount.set(pattern.length, [
        ...(this.#bySegmentCount.get(pattern.length) ?? []),
        { route, pattern },
      ]);
    }
  }

  match(method: string, path: string): Match {
    const known = this.#found.get(path);
    if (known?.route.method === method) return known;
    const match = this.#search(method, path);
    if (match.kind === "found" && path.length <= longestRemembered) {
      if (this.#found.size >= mostRemembered) this.#found.clear();
      this.#found.set(path, match);
    }
    return match;
  }

  #search(method: string, path: string): Match {
    const segments = segmentsOf(path);
    const allowed: string[] = [];
    for (const { route, pattern } of this.#bySegmentCount.get(segments.length) ?? []) {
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
      const segment = segments[index] ?? "";
      if (part.startsWith(":")) params[part.slice(1)] = segment.includes("%") ? decodeURIComponent(segment) : segment;
    });
  } catch {
    return undefined;
  }
  return params;
}
