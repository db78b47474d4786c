import { expect, it } from "vitest";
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
