import { expect, it } from "vitest";
import { KubeError } from "../../src/kubernetes/client.js";
import { People } from "../../src/kubernetes/people.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { FakeClock } from "../support/fake-clock.js";

/** A token is right if it starts with `user-`. A right is `<verb> <namespace>`, with `*` for the whole cluster. */
function setUp(rights: string[], namespaces = ["shop", "bank"]) {
  const clock = new FakeClock();
  const api = {
    rights: new Set(rights),
    tokens: [] as string[],
    questions: 0,
    failure: undefined as Error | undefined,
  };
  const people = new People({
    reviews: {
      async userOf(token) {
        api.tokens.push(token);
        if (api.failure) throw api.failure;
        return token.startsWith("user-") ? { username: token } : undefined;
      },
      async allows(_, verb, namespace) {
        api.questions++;
        return api.rights.has(`${verb} *`) || api.rights.has(`${verb} ${namespace}`);
      },
      namespaces: async () => namespaces,
    },
    namespaces: [],
    isOwn: async (token) => token === "own",
    cacheMs: 60_000,
    log: silentLogger,
    clock,
  });
  return { people, api, clock };
}

it.each([
  [["get shop"], ["shop"], [], false],
  [["get shop", "silence shop", "silence bank"], ["shop"], ["shop"], false],
  [["get *", "silence bank"], "all", ["bank"], false],
  [["get shop", "silence *"], ["shop"], ["shop"], false],
  [["get *", "silence *"], "all", "all", false],
  [["administer *"], "all", "all", true],
  [["administer shop"], [], [], false],
])("reads the rights %j", async (rights, reads, changes, administers) => {
  const held = (given: string | string[]) => (typeof given === "string" ? given : new Set(given));
  expect(await setUp(rights).people.callerOf("user-a")).toEqual({
    kind: "person",
    name: "user-a",
    reads: held(reads),
    changes: held(changes),
    administers,
  });
});

it("asks once for requests that come together, and follows RBAC after a minute", async () => {
  const { people, api, clock } = setUp(["get shop"]);
  await Promise.all(Array.from({ length: 50 }, () => people.callerOf("user-a")));
  api.rights = new Set(["get bank"]);
  await clock.advance(59_000);
  expect((await people.callerOf("user-a"))?.reads).toEqual(new Set(["shop"]));
  expect(api.tokens).toHaveLength(1);
  await clock.advance(1000);
  expect((await people.callerOf("user-a"))?.reads).toEqual(new Set(["bank"]));
});

it("searches a large cluster less often, but takes a right away as soon as in a small one", async () => {
  const namespaces = Array.from({ length: 1000 }, (_, n) => `n${n}`);
  const { people, api, clock } = setUp(["get n1", "get n2"], namespaces);
  await people.callerOf("user-a");
  api.rights = new Set(["get n2", "get n3"]);
  api.questions = 0;
  await clock.advance(60_000);
  expect((await people.callerOf("user-a"))?.reads).toEqual(new Set(["n2"]));
  expect(api.questions).toBeLessThan(10);
  await clock.advance(140_000);
  expect((await people.callerOf("user-a"))?.reads).toEqual(new Set(["n2", "n3"]));
});

it("passes few wrong tokens on, and keeps serving those who have signed in", async () => {
  const { people, api, clock } = setUp(["get shop"]);
  await people.callerOf("user-a");
  await clock.advance(60_000);
  api.tokens.length = 0;
  for (let n = 0; n < 100; n++) expect(await people.callerOf("wrong")).toBeUndefined();
  expect(api.tokens).toEqual(["wrong"]);

  const outcomes = await Promise.allSettled(Array.from({ length: 500 }, (_, n) => people.callerOf(`wrong-${n}`)));
  expect(api.tokens).toHaveLength(20);
  expect(outcomes.at(-1)).toMatchObject({ reason: { status: 429 } });
  expect(await people.callerOf("user-a")).toMatchObject({ name: "user-a" });
  await clock.advance(200);
  expect(await people.callerOf("user-b")).toMatchObject({ name: "user-b" });
});

it("remembers 1,000 tokens, and right ones use up no allowance", async () => {
  const { people, api } = setUp(["get *"]);
  for (let n = 0; n <= 1000; n++) await people.callerOf(`user-${n}`);
  api.tokens.length = 0;
  for (const token of ["user-1000", "user-1", "user-0"]) await people.callerOf(token);
  expect(api.tokens).toEqual(["user-0"]);
});

it("never asks about a token of Muster's own", async () => {
  const { people, api } = setUp([]);
  expect([await people.callerOf("own"), api.tokens]).toEqual([undefined, []]);
});

it("says that Kubernetes does not answer, without its address, and does not press it", async () => {
  const { people, api, clock } = setUp(["get shop"]);
  await people.callerOf("user-a");
  await clock.advance(60_000);
  api.failure = new KubeError("Cannot create tokenreviews: refused (API server https://10.1.2.3).", 0);
  for (let n = 0; n < 10; n++) {
    const message = expect.stringMatching(/^[^\d]*The Kubernetes API does not answer[^\d]*$/);
    await expect(people.callerOf("user-a")).rejects.toMatchObject({ status: 503, message });
  }
  expect([api.tokens.length, people.problems()]).toEqual([2, []]);
  api.failure = undefined;
  await clock.advance(5000);
  expect(await people.callerOf("user-a")).toMatchObject({ name: "user-a" });
});
