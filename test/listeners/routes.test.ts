import { expect, it } from "vitest";
import { parseIdentity } from "../../src/integration/origin.js";
import type { Manifest } from "../support/kube-store.js";
import { namespace, resource, rule, selecting, template } from "../support/selectors.js";

async function urlsOf(kind: string, ...initial: Manifest[]) {
  const discovery = await selecting(initial);
  await discovery.write(template({ kind }, { url: "%%url%%", parts: "%%host%% %%port%% %%path%%" }));
  return { ...discovery, urls: () => discovery.values("url") };
}

it("an Ingress gives a URL for each host and path, with https where its TLS covers the host", async () => {
  const rules = [
    rule("a.example", "/", "/api", "/api", { path: "/b/*", pathType: "ImplementationSpecific" }),
    rule("x.b.example"),
    rule("y.x.b.example", "/a b|c?"),
  ];
  const ingress = resource("Ingress", { tls: [{ hosts: ["a.example", "*.b.example"] }, {}], rules });
  const { urls, checks, warnings } = await urlsOf("Ingress", ingress);
  expect(urls().sort()).toEqual([
    "http://y.x.b.example/a%20b|c%3F",
    "https://a.example/",
    "https://a.example/api",
    "https://a.example/b/",
    "https://x.b.example/",
  ]);
  expect(checks()[0]?.instance).toMatchObject({
    parts: "a.example 443 /api",
    tags: ["kube_ingress:cart", "kube_namespace:shop"],
  });
  expect(parseIdentity(checks()[4]!.identity).service).toMatchObject({
    kind: "ingress",
    owner: "shop/cart",
    namespace: "shop",
  });
  expect(warnings()).toEqual([]);
});

it.each([
  [[rule(undefined, "/")], "names no host"],
  [[rule("*.example", "/")], "is a wildcard"],
  [[rule("a.example", { path: "/api(/|$)(.*)", pathType: "ImplementationSpecific" })], "is a regular expression"],
  [[], "It has no rules"],
  ["a.example", "at spec.rules, write a list"],
])("an Ingress with the rules %j is reported and skipped", async (rules, message) => {
  const { urls, warnings } = await urlsOf("Ingress", resource("Ingress", { rules }));
  expect([urls(), warnings()]).toEqual([[], [expect.stringContaining(message)]]);
});

const all = { namespaces: { from: "All" } };
const http = { name: "http", protocol: "HTTP", port: 80, allowedRoutes: all };
const https = { name: "https", protocol: "HTTPS", port: 8443, hostname: "*.example", allowedRoutes: all };
const gateway = (...listeners: object[]) => resource("Gateway", { listeners }, { name: "edge", namespace: "infra" });
const edge = { name: "edge", namespace: "infra" };
const route = (spec: object, rest = {}) =>
  resource("HTTPRoute", { parentRefs: [edge], hostnames: ["a.b.example"], ...spec }, rest);

it.each([
  [{}, ["https://a.b.example:8443/"]],
  [{ hostnames: ["a.other"] }, ["http://a.other/"]],
  [{ parentRefs: [{ ...edge, sectionName: "http" }] }, ["http://a.b.example/"]],
  [{ parentRefs: [{ ...edge, port: 80 }] }, ["http://a.b.example/"]],
  [{ parentRefs: [{ name: "edge" }] }, []],
  [{ hostnames: [] }, []],
  [
    {
      rules: [
        {
          matches: [
            { path: { value: "/a" } },
            { path: { value: "/b" }, method: "POST" },
            { path: { type: "RegularExpression", value: "/.*" } },
          ],
        },
      ],
    },
    ["https://a.b.example:8443/a"],
  ],
])("the HTTPRoute %j gives %j", async (spec, expected) => {
  expect((await urlsOf("HTTPRoute", gateway(http, https), route(spec))).urls()).toEqual(expected);
});

it("a route follows its Gateway, its namespace's labels and its status", async () => {
  const { objects, urls, changes, warnings } = await urlsOf("HTTPRoute", route({ hostnames: [] }));
  const after = async (object: Manifest) => {
    objects.set(object);
    await changes();
    return urls();
  };
  expect(warnings()).toEqual([expect.stringContaining("Its Gateway infra/edge is not known")]);
  const listener = { ...https, port: 443, hostname: "shop.example" };
  expect(await after(gateway({ ...listener, allowedRoutes: undefined }))).toEqual([]);
  const namespaces = { from: "Selector", selector: { matchLabels: { public: "yes" } } };
  expect(await after(gateway({ ...listener, allowedRoutes: { namespaces } }))).toEqual([]);
  expect(await after(namespace("shop", { public: "yes" }))).toEqual(["https://shop.example/"]);
  const parents = [{ parentRef: edge, conditions: [{ type: "Accepted", status: "False" }] }];
  expect(await after(route({ hostnames: [] }, { status: { parents } }))).toEqual([]);
});
