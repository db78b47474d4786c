import { expect, it, vi } from "vitest";
import { stringify } from "yaml";
import { discover, service } from "../support/discovery.js";
import { tempFolder } from "../support/folders.js";
import { namespace, resource, rule, selecting, template } from "../support/selectors.js";

const written = (spec: object) => resource("Check", { check: "db", instances: [{ host: "%%host%%" }], ...spec });
const services = ["shop/cart", "shop/pay", "bank/cart"].map((key) => {
  const [namespace, name] = key.split("/");
  return service({}, { namespace, name, labels: { app: name } });
});

it.each([
  [{ selector: {} }, ["shop/cart", "shop/pay"]],
  [{ selector: { labels: "app=cart" } }, ["shop/cart"]],
  [{ selector: { labels: "app", matchLabels: { app: "pay" } } }, ["shop/pay"]],
  [{ target: { name: "cart" } }, ["shop/cart"]],
  [{ instances: [{ host: "db.example" }] }, [""]],
])("a Check with %j is for %j, of its own namespace alone", async (spec, expected) => {
  const { checks } = await selecting([...services, written(spec)]);
  expect(checks().map(({ serviceId }) => serviceId.replace("kube_service://", ""))).toEqual(expected);
  expect(checks()[0]).toMatchObject({ tenant: "shop", source: "kube_checks:Check/shop/cart" });
});

it.each([
  [{ selector: {}, target: { name: "cart" } }, "spec.target: A Check has a selector or a target"],
  [{ selector: { kind: "Host" } }, "spec.selector.kind: Write one of"],
  [{ selector: { namespace_labels: "a" } }, "It is no field here"],
  [{ selector: { labels: "a b" } }, "is not a term"],
  [{ selectr: {} }, 'Did you mean "selector"?'],
  [{}, "Add a selector or a target"],
  [{ instances: Array(101).fill({}) }, "at most 100 instances"],
  [{ instances: [{ a: "x".repeat(70_000) }] }, "64 KiB"],
  [{ instances: [{ password: "ENC[k8s_secret@bank/db/password]" }] }, "is not allowed"],
  [{ target: { name: "cart" }, instances: [{ home: "%%env_HOME%%" }] }, "may not read the agent's environment"],
])("the spec %# is refused", async (spec, message) => {
  const { checks, errors } = await selecting([...services, written(spec)]);
  expect([checks(), errors()]).toEqual([[], [expect.stringContaining(message)]]);
});

it("a Check cannot multiply a large annotation", async () => {
  const large = service({}, { annotations: { a: "x".repeat(5000) } });
  const withCopies = (count: number) => written({ selector: {}, instances: [{ a: "%%annotation_a%%".repeat(count) }] });
  expect((await selecting([large, withCopies(1)])).checks()).toHaveLength(1);
  const { checks, errors } = await selecting([large, withCopies(2)]);
  expect([checks(), errors()]).toEqual([[], [expect.stringContaining("8192 characters into each instance")]]);
});

it.each([
  [{ url: "%%url%%" }, 2, "past its limit of 2"],
  [{ url: "%%url%%", password: "ENC[other]" }, 0, "2 checks of selectors in the namespace shop already fail"],
])("a namespace's Checks are resolved no further than its limit: %j", async (instance, running, message) => {
  const settings = { "annotations.max_checks_per_namespace": 2 };
  const ingress = resource("Ingress", {
    rules: [rule("a.example", ..."abcdefgh".split("").map((path) => `/${path}`))],
  });
  const { autoConfig, objects, changes, checks, errors } = await selecting([ingress], { settings });
  const resolve = vi.spyOn(autoConfig.resolver, "resolveTemplate");
  objects.set(written({ selector: { kind: "Ingress" }, instances: [instance] }));
  await expect.poll(errors).toContainEqual(expect.stringContaining(message));
  await changes();
  expect([checks().length, resolve.mock.calls.length]).toEqual([running, 2]);
});

it("neither a status nor a broken edit restarts a Check's checks", async () => {
  const { objects, changes, errors } = await selecting([...services, written({ target: { name: "cart" } })]);
  await changes();
  objects.set({ ...written({ target: { name: "cart" } }), status: { matched: 1 } });
  objects.set(written({ selector: { labels: "=" } }));
  expect([await changes(), errors()]).toEqual([[], [expect.stringContaining("The last good version stays in use.")]]);
  objects.delete(written({}));
  expect(await changes()).toEqual(["-db cart"]);
});

it("a namespace's oldest 200 selectors count, and the next takes the place of one that goes", async () => {
  const numbered = (n: number) => ({
    ...written({ selector: { labels: "app=cart" }, instances: [{ n }] }),
    metadata: { namespace: "shop", name: `c${n}`, creationTimestamp: new Date(n * 1000).toISOString() },
  });
  const youngestFirst = Array.from({ length: 202 }, (_, n) => numbered(201 - n));
  const { objects, changes, values, errors } = await selecting([...services, ...youngestFirst]);
  const state = () => [values("n").length, Math.max(...(values("n") as number[])), errors().length];
  expect(state()).toEqual([200, 199, 2]);
  objects.delete(numbered(0));
  await changes();
  expect(state()).toEqual([200, 200, 1]);
});

it("manifests give the new kinds, and a mistake has its line", async () => {
  const documents = [
    { ...written({ selector: { matchLabel: {} } }), metadata: { name: "odd" } },
    written({ target: { kind: "Ingress", name: "cart" } }),
    namespace("shop", { env: "prod" }),
    resource("Ingress", { rules: [rule("a.example")] }),
    { apiVersion: "other.example/v1", ...written({}), metadata: { name: "foreign" } },
    ...services,
  ];
  const stdin = documents.map((document) => stringify(document)).join("---\n");
  const confd = tempFolder({
    "web.yaml": stringify(template({ kind: "Service", labels: "app=cart", namespace_labels: "env=prod" })),
  });
  const { checks, errors } = await discover({ role: "validate", manifests: ["-"], stdin, confd });
  expect(checks().map(({ name, serviceId }) => `${name} ${serviceId}`)).toEqual([
    "web kube_service://shop/cart",
    "db kube_ingress://shop/cart/a.example/",
  ]);
  expect(errors()).toEqual([
    expect.stringMatching(/^standard input:9: Check default\/odd.*Did you mean "matchLabels"/),
  ]);
});
