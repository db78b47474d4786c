import { type Route, text } from "../../transport/route.js";

/** `unready` gives the reason for which this process should get no traffic, if there is one. */
export function healthRoutes(unready: () => string | undefined): Route[] {
  return [
    { name: "live", method: "GET", path: "/live", access: "public", handle: () => text("ok") },
    {
      name: "ready",
      method: "GET",
      path: "/ready",
      access: "public",
      handle() {
        const reason = unready();
        return reason === undefined ? text("ok") : text(reason, 503);
      },
    },
  ];
}

export function metricsRoute(render: () => Iterable<string>): Route {
  const type = "text/plain; version=0.0.4; charset=utf-8";
  return {
    name: "metrics",
    method: "GET",
    path: "/metrics",
    access: "public",
    handle: () => ({ status: 200, type, body: render() }),
  };
}
