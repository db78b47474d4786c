import { type Reply, type Route, text } from "../../transport/route.js";
import { publicRoute } from "../route-kinds.js";

/** `unready` gives the reason for which this process should get no traffic, if there is one. */
export function healthRoutes(unready: () => string | undefined): Route[] {
  const ready = (): Reply => {
    const reason = unready();
    return reason === undefined ? text("ok") : text(reason, 503);
  };
  return [publicRoute("live", "GET", "/live", () => text("ok")), publicRoute("ready", "GET", "/ready", ready)];
}

export type RenderMetrics = (options: { scraped: boolean }) => Iterable<string> | Promise<Iterable<string>>;

export function metricsRoute(render: RenderMetrics): Route {
  const type = "text/plain; version=0.0.4; charset=utf-8";
  return publicRoute("metrics", "GET", "/metrics", async ({ headers }) => {
    // A monitor may select the runners themselves. They would then scrape what they have scraped, over and over.
    const scraped = !headers["user-agent"]?.startsWith("Muster/");
    return { status: 200, type, body: await render({ scraped }) };
  });
}
