import { readFileSync } from "node:fs";
import { request } from "node:https";
import { join } from "node:path";
import { text as readText } from "node:stream/consumers";
import { expect, it, onTestFinished, vi } from "vitest";
import { runClusterAgent } from "../../src/agent/cluster-agent.js";
import { loadCredentials } from "../../src/agent/credentials.js";
import type { HandlerOptions } from "../../src/transport/handler.js";
import type { Route } from "../../src/transport/route.js";
import { testContext } from "../support/context.js";
import { tempFolder } from "../support/folders.js";

// The routes come from the real wiring, so a new one cannot be left out of this table.
const { routes, handled } = vi.hoisted(() => ({ routes: [] as Route[], handled: [] as string[] }));
vi.mock("../../src/transport/handler.js", async (original) => {
  const real = await original<typeof import("../../src/transport/handler.js")>();
  const watched = (route: Route): Route => ({
    ...route,
    handle(incoming) {
      handled.push(route.path);
      return route.handle(incoming);
    },
  });
  return {
    createHandler(options: HandlerOptions) {
      if (options.tokens) routes.push(...options.routes);
      return real.createHandler({ ...options, routes: options.routes.map(watched) });
    },
  };
});

const tokens = { runner: "r".repeat(32), admin: "a".repeat(32), passive: "p".repeat(32) };
const readOnly = "o".repeat(32);

it("opens each route to the token that its documentation names, and a refusal neither acts nor tells", async () => {
  const root = tempFolder({ "conf.d/postgres.yaml": "cluster_check: true\ninstances: [{host: private-name}]" });
  const context = testContext({
    state_dir: join(root, "state"),
    confd_path: join(root, "conf.d"),
    bind_host: "127.0.0.1",
    "cluster_agent.cmd_port": 0,
    "cluster_agent.auth_token": tokens.runner,
    "cluster_agent.admin_token": tokens.admin,
    "cluster_agent.read_only_token": readOnly,
    "passive_checks.key": tokens.passive,
  });
  const stop = new AbortController();
  const url = await new Promise<string>((onListening, reject) => {
    const running = runClusterAgent(context, stop.signal, { onListening }).catch(reject);
    onTestFinished(() => {
      stop.abort();
      return running;
    });
  });
  const call = ({ method, path }: Route, authorization?: string) =>
    new Promise<{ status?: number; body: string }>((resolve, reject) => {
      const options = {
        method,
        rejectUnauthorized: false,
        headers: authorization === undefined ? {} : { authorization },
      };
      request(url + path.replace(/:\w+/g, "x"), options, async (reply) =>
        resolve({ status: reply.statusCode, body: await readText(reply) }),
      )
        .on("error", reject)
        .end(method === "POST" ? "{}" : undefined);
    });
  await expect
    .poll(
      async () =>
        (await call({ method: "GET", path: "/api/v1/endpointschecks/configs/x" } as Route, `Bearer ${tokens.runner}`))
          .status,
    )
    .toBe(200);

  const manual = readFileSync(new URL("../../docs/http-api.md", import.meta.url), "utf8");
  const documented = [...manual.matchAll(/^\| `(GET|POST|DELETE) (\S+)` \| (\w+) \|/gm)].map((row) =>
    row.slice(1).join(" "),
  );
  const accessOf = ({ access }: Route) =>
    typeof access === "function" ? "passive" : access === "public" ? "none" : access;
  const wordFor = (route: Route) => {
    if (route.access !== "admin") return accessOf(route);
    return route.honoursNamespaces ? "team" : route.method === "GET" && !route.adminOnly ? "reader" : "admin";
  };
  expect(routes.map((route) => `${route.method} ${route.path} ${wordFor(route)}`).sort()).toEqual(documented.sort());
  expect(
    routes
      .filter(({ access }) => access === "public")
      .map(({ path }) => path)
      .sort(),
  ).toEqual(["/live", "/metrics", "/ready"]);

  for (const route of routes.filter(({ access }) => access !== "public")) {
    const own = tokens[accessOf(route) as keyof typeof tokens];
    const others = Object.values(tokens).filter(
      (token) => token !== own && !(route.access === "runner" && token === tokens.admin),
    );
    const refusals = [
      [undefined, 401],
      [`Basic ${own}`, 401],
      ...[own.slice(1), `${own}x`, own.toUpperCase(), ...others].map((token) => [`Bearer ${token}`, 403] as const),
    ] as const;
    handled.length = 0;
    for (const [authorization, status] of refusals) {
      const reply = await call(route, authorization);
      const body =
        route.signIn && status === 401
          ? route.signIn().body
          : expect.stringMatching(/^(no|invalid) session token( provided)?\n$/);
      expect(reply, `${route.method} ${route.path} with ${authorization}`).toEqual({ status, body });
      expect(reply.body).not.toContain("private-name");
    }
    expect(handled, route.path).toEqual([]);
    expect([401, 403], route.path).not.toContain((await call(route, `Bearer ${own}`)).status);
    expect(handled).toEqual([route.path]);

    const opens = route.method === "GET" && ["team", "reader"].includes(wordFor(route));
    const { status } = await call(route, `Bearer ${readOnly}`);
    expect([status !== 403, handled.length], `${route.path} with the read-only token`).toEqual([opens, opens ? 2 : 1]);
  }
});

it.each(["admin_token", "auth_token"])("refuses a read-only token that equals %s", async (key) => {
  const same = { [`cluster_agent.${key}`]: readOnly, "cluster_agent.read_only_token": readOnly };
  const { settings } = testContext({ state_dir: tempFolder(), ...same });
  await expect(loadCredentials(settings, ["localhost"])).rejects.toThrow("it could do more than read");
});

it("keeps the shared credentials when their Secret cannot take a read-only token", async () => {
  const { settings } = testContext({ state_dir: tempFolder() });
  const credentials = await loadCredentials(settings, ["localhost"], {
    fill: async (proposed) => ({ ...proposed, "admin-token": tokens.admin }),
    offer: async () => undefined,
    read: async () => undefined,
  });
  expect(credentials).toMatchObject({ adminToken: tokens.admin, readOnlyToken: expect.stringMatching(/^\w{64}$/) });
});
